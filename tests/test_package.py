import ast
from pathlib import Path

import jaxopf
from tests import processes

PACKAGE = Path(jaxopf.__file__).parent
SHARED = {"__version__", "errors", "feasibility", "fingerprint"}
LAYERS = ["grid", "powerflow", "opf", "check", "study", "report", "cli"]
ALLOWED = {name: SHARED | set(LAYERS[: rank + 1]) for rank, name in enumerate(LAYERS)}
ALLOWED["search"] = SHARED | {"search"}
for layer in ("study", "report", "cli"):
    ALLOWED[layer].add("search")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    seen = set()
    for path in PACKAGE.glob("*/**/*.py"):
        layer = path.relative_to(PACKAGE).parts[0]
        for top, inner, *_ in (f"{name}.".split(".") for name in imports(path)):
            assert top != "jaxopf" or inner in ALLOWED[layer], f"{path} imports {inner}"
            assert (layer, top) != ("grid", "jax"), path
        seen.add(layer)
    assert seen == set(ALLOWED)


def test_the_reference_power_flow_shares_no_solver_code():
    names = list(imports(PACKAGE / "check" / "flow.py"))
    assert any(name.startswith("scipy") for name in names)
    assert not [name for name in names if name.startswith(("jax.", "jaxopf.powerflow"))]


def test_reference_optima_reach_only_statistics_and_reports():
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if any(name.startswith("jaxopf.study.results.optima") for name in imports(path))
    }
    assert {user for user in users if not user.startswith("report/")} == {
        "study/results/comparison.py"
    }


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text()
    for name in jaxopf.__all__:
        assert getattr(jaxopf, name).__doc__
        assert f"`{name}" in reference


def test_importing_changes_no_jax_setting(environment):
    script = "import jax; a = dict(jax.config.values); from jaxopf import *; b = jax.config.values"
    script += "; assert a == {name: b[name] for name in a}"
    finished = processes.run(["-c", script], environment, command=processes.COMMAND[:1])
    assert finished.returncode == 0, finished.stderr

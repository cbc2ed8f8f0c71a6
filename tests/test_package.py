import ast
import graphlib
import itertools
from collections import Counter
from pathlib import Path

import pytest

import jaxopf
from tests import processes

PACKAGE = Path(jaxopf.__file__).parent
SHARED = {"__version__", "discovery", "errors", "evaluation", "feasibility", "fingerprint"}
SHARED |= {"cpu_options", "own_code", "platforms", "sources", "user_files"}
LAYERS = ["grid", "powerflow", "opf", "classical", "study", "verification", "report", "cli"]
ALLOWED = {name: SHARED | set(LAYERS[: rank + 1]) for rank, name in enumerate(LAYERS)}
ALLOWED["search"] = SHARED | {"search"}
ALLOWED["check"] = {"check", "discovery", "errors", "feasibility", "grid"}
ALLOWED["opf"] |= {"check"}  # but see `test_no_feature_borrows_from_its_twin`
for layer in ("study", "verification", "report", "cli"):
    ALLOWED[layer] |= {"check", "search"}
MOST_FILES = 16  # in one folder, besides its __init__.py


def imports(path):
    """What a file imports when it runs, which leaves out names for type annotations."""
    tree = ast.parse(path.read_text())
    tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING:")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def forbidden_imports(path, layer):
    for name in imports(path):
        top, inner, *_ = f"{name}.".split(".")
        without_jax = layer in ("grid", "check") and top in ("jax", "jaxlib", "optax")
        if without_jax or (top == "jaxopf" and inner not in ALLOWED[layer]):
            yield name


def test_imports_point_one_way():
    layers = {path: path.relative_to(PACKAGE).parts[0] for path in PACKAGE.glob("*/**/*.py")}
    assert set(layers.values()) == set(ALLOWED)
    for path, layer in layers.items():
        assert list(forbidden_imports(path, layer)) == [], path


def modules_used(path):
    """The modules of ours that a file imports."""
    for name in imports(path):
        parts = name.split(".")
        files = (PACKAGE.parent.joinpath(*each).with_suffix(".py") for each in (parts, parts[:-1]))
        yield from itertools.islice(filter(Path.exists, files), parts[0] == "jaxopf")


def test_study_has_no_circles():
    used = {path: set(modules_used(path)) for path in (PACKAGE / "study").rglob("*.py")}
    graphlib.TopologicalSorter(used).prepare()  # raises for a circle of files
    inside = {path: path.relative_to(PACKAGE / "study").parts[0] for path in used}
    order = ["plan.py", "results", "engine", "store"]  # and then the functions that users call

    def rank(path):
        return order.index(inside[path]) if inside[path] in order else len(order)

    assert [(a, b) for a in used for b in used[a] if b in used and rank(b) > rank(a)] == []


def test_no_feature_borrows_from_its_twin():
    files = (path for path in (PACKAGE / "opf").rglob("*.py"))
    users = {path.name for path in files if any(".check." in name for name in imports(path))}
    assert users == {"balanced.py", "function.py", "problem.py"}


@pytest.mark.parametrize(
    "line",
    [
        "import jax",
        "import jax.numpy as jnp",
        "from jaxopf import power_flow",
        "from jaxopf.opf.terms import fuel",
        "def later():\n    from jaxopf.powerflow import flows",
    ],
)
def test_the_guard_would_catch_the_check_borrowing_fast_code(line, tmp_path):
    (tmp_path / "twin.py").write_text(line)
    assert list(forbidden_imports(tmp_path / "twin.py", "check"))


def test_the_whole_check_loads_without_jax_or_the_fast_forms(environment):
    files = (path.relative_to(PACKAGE.parent) for path in (PACKAGE / "check").rglob("[!_]*.py"))
    modules = [".".join(path.with_suffix("").parts) for path in files]
    script = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = processes.run(
        ["-c", script], environment, command=processes.COMMAND[:1]
    ).stdout.split()
    assert "jaxopf.check.limits.rating" in loaded
    assert not {"jax", "jaxopf.opf", "jaxopf.powerflow"} & set(loaded)


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in PACKAGE.rglob("[!_]*.py"))
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_reference_optima_reach_only_statistics_and_reports():
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if any(name.startswith("jaxopf.study.results.optima") for name in imports(path))
    }
    assert {user for user in users if not user.startswith("report/")} == {
        "study/results/comparison.py"
    }


def test_every_public_name_exists_and_has_a_docstring():
    for name in jaxopf.__all__:
        # A dataclass without a docstring is given its signature as one.
        assert not (getattr(jaxopf, name).__doc__ or f"{name}(").startswith(f"{name}("), name


def test_importing_changes_no_jax_setting(environment):
    script = "import jax; a = dict(jax.config.values); from jaxopf import *; b = jax.config.values"
    script += "; assert a == {name: b[name] for name in a}"
    finished = processes.run(["-c", script], environment, command=processes.COMMAND[:1])
    assert finished.returncode == 0, finished.stderr

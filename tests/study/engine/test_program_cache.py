import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxopf
from jaxopf import fingerprint
from jaxopf.search.registry import ALGORITHMS
from jaxopf.study.engine import program_cache
from tests import processes

X = np.ones(3, np.float32)


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Calls a function as a new command would, and says whether it was traced again."""
    monkeypatch.setattr(program_cache, "folder", tmp_path)
    seen = []

    def doubled(x):
        seen.append(x)
        return {"twice": 2 * x}

    def call(x=X):
        monkeypatch.setattr(program_cache, "_programs", {})
        fingerprint.software.cache_clear()
        seen.clear()
        assert (program_cache.stored(doubled, (x,), jax.devices()[0])(x)["twice"] == 2 * x).all()
        return bool(seen)

    assert [call(), call()] == [True, False]
    yield call
    fingerprint.software.cache_clear()


def test_other_shapes_types_and_settings_are_traced_anew(traces, monkeypatch):
    assert traces(np.ones(4, np.float32))
    assert traces(np.ones(3, np.int32))
    monkeypatch.setenv("JAX_DEFAULT_MATMUL_PRECISION", "highest")
    assert traces()


def test_an_option_that_is_set_in_python_is_traced_anew(traces):
    with jax.threefry_partitionable(False):
        assert traces()


def is_remembered(arguments):
    answers = [program_cache.remembered("test", arguments, lambda n=n: n) for n in (1, 2)]
    return answers[0] == answers[1]


def test_built_in_code_is_remembered_and_a_users_own_never(traces, float64):
    class Mine(jaxopf.Jaya):
        pass

    fuel = jaxopf.load_problem("ieee30-fuel")
    assert is_remembered([kind() for kind in ALGORITHMS.values()])
    assert is_remembered(jaxopf.Evosax(strategy="CMA_ES"))
    for name in ("ieee30-fuel", "ieee30-storage", "ieee30-secure", "ieee30-multifuel"):
        assert is_remembered([jaxopf.load_problem(name).model(on) for on in ("cpu", "gpu")])
    assert not is_remembered(Mine())
    assert not is_remembered(fuel.with_term("v", lambda flow: flow.vm[3]).model())
    assert not is_remembered(fuel.with_limit("v", lambda flow: flow.vm[3], upper=1).model())


def test_an_edited_class_of_the_same_name_gives_its_own_answer(traces):
    def scaled(algorithm, x):
        return algorithm.scale() * x

    for factor in (2, 3):

        class Mine(jaxopf.Jaya):
            def scale(self, factor=factor):
                return factor

        assert (
            program_cache.stored(scaled, (Mine(), X), jax.devices()[0])(Mine(), X) == factor
        ).all()


@pytest.mark.skipif(sys.platform != "linux", reason="sets the cache folder the Linux way")
def test_one_line_turns_the_cache_on_even_after_jax_has_compiled(environment, tmp_path):
    own = {k: v for k, v in environment.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    script = "import jax, jaxopf; jax.numpy.ones(2); print(jaxopf.use_cache()); jax.numpy.ones(3)"
    own["XDG_CACHE_HOME"] = str(tmp_path)
    finished = processes.run(["-c", script], own, command=processes.COMMAND[:1])
    assert finished.stdout.strip() == str(tmp_path / "jaxopf")
    assert list((tmp_path / "jaxopf").iterdir())


def test_an_upgraded_library_is_traced_anew(traces, monkeypatch):
    version = fingerprint.importlib.metadata.version
    monkeypatch.setattr(
        "importlib.metadata.version", lambda name: "99" if name == "jax" else version(name)
    )
    assert traces()


def test_an_edit_anywhere_in_the_package_is_traced_anew(traces, tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(jaxopf.__file__).parent, tmp_path / "copy", ignore=ignored)
    monkeypatch.setattr(sys.modules["jaxopf.fingerprint"], "__file__", str(copy / "fingerprint.py"))
    assert not traces()
    with (copy / "search" / "algorithms" / "jaya.py").open("a") as file:
        file.write("EDITED = True\n")
    assert traces()


def test_a_damaged_trace_is_replaced(traces, tmp_path):
    (stored,) = tmp_path.glob("*.pickle")
    stored.write_bytes(stored.read_bytes()[:50])
    assert [traces(), traces()] == [True, False]

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxopf
from jaxopf import fingerprint
from jaxopf.study.run import program_cache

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
        assert (program_cache.stored(doubled, (x,), "cpu")(x)["twice"] == 2 * x).all()
        return bool(seen)

    assert [call(), call()] == [True, False]
    yield call
    fingerprint.software.cache_clear()


def test_other_shapes_types_and_settings_are_traced_anew(traces, monkeypatch):
    assert traces(np.ones(4, np.float32))
    assert traces(np.ones(3, np.int32))
    monkeypatch.setenv("JAX_DEFAULT_MATMUL_PRECISION", "highest")
    assert traces()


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

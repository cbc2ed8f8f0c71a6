import gc
import os
import tempfile

import jax
import pytest

from jaxopf.cli import COLLECT_EVERY
from jaxopf.study.engine import program_cache
from jaxopf.study.engine.devices import make_room

SLOW_EXAMPLES = (
    "jaxopf.search.",
    "jaxopf.report.",
    "jaxopf.study.pareto",
    "jaxopf.study.comparing",
)


@pytest.fixture(autouse=True)
def room_for_programs():
    make_room()


@pytest.fixture(autouse=True)
def no_program_cache(monkeypatch):
    """A command that a test runs in this process must not leave it on for the next test."""
    monkeypatch.setattr(program_cache, "folder", None)


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """A list that gains an entry whenever XLA compiles."""
    seen = []

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="session")
def environment():
    """For child processes."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "JAXOPF_"))}


def pytest_collection_modifyitems(items):
    for item in items:
        if item.name.startswith(SLOW_EXAMPLES):
            item.add_marker("slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and jax.default_backend() != "gpu":
        assert "EMULATED_GPUS" not in os.environ, "JAX does not find the emulated GPU."
        pytest.skip("JAX finds no GPU. Run under tests/gpu/emulator/emulated-gpu.")


def pytest_configure(config):
    """Workers and child processes share compiled programs, in a cache of this run's own."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="jaxopf-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # they share a GPU too
    gc.set_threshold(COLLECT_EVERY)

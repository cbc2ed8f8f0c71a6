import pytest

from tests.test_notebooks import FOLDER, nbformat, run, small_and_in_an_empty_folder  # noqa: F401

pytestmark = pytest.mark.gpu
FIRST, *OTHERS = sorted(FOLDER.glob("*.ipynb"))


@pytest.mark.parametrize(
    "path",
    [FIRST, *(pytest.param(path, marks=pytest.mark.slow) for path in OTHERS)],
    ids=lambda path: path.stem,
)
def test_a_notebook_runs_on_the_gpu(path):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("print('ran on', jax.default_backend())"))
    printed = run(notebook)
    assert printed.endswith("ran on gpu\n")
    assert "different results" not in printed
    assert "The study failed" not in printed

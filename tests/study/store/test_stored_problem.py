"""A problem that a folder stores is the same problem when it is read back."""

import pytest

import jaxopf
from jaxopf.study.store.stored_problem import PROBLEM_FILE, problem_files, same_problem
from tests.opf import samples


@pytest.mark.parametrize(
    "make",
    [
        samples.coupled,  # whose length of a period comes from timestamps
        lambda _: jaxopf.load_problem("ieee30-day").replace(
            periods={"profiles": "rts-gmlc-day", "load": "load"}
        ),
        lambda _: samples.secure_with_devices(),
        lambda _: jaxopf.load_problem(jaxopf.load_case("ieee30").replace(flow_limit="current")),
    ],
)
def test_a_stored_problem_is_recognised(make, tmp_path):
    problem, folder = make(tmp_path), tmp_path / "study"
    folder.mkdir()
    for name, text in problem_files(problem).items():
        (folder / name).write_text(text)
    stored = jaxopf.load_problem(folder / PROBLEM_FILE)
    assert same_problem(stored, problem)
    assert not same_problem(stored, problem.replace(limits={"flow": "active"}))

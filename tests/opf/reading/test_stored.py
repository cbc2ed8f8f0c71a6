"""A problem that a folder stores is the same problem when it is read back."""

import tomllib

import pytest
from pydantic import create_model

import jaxopf
from jaxopf.opf.controls.renewable import RenewableTable
from jaxopf.opf.reading.stored import PROBLEM_FILE, problem_files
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
    assert stored.digest == problem.digest
    assert stored.digest != problem.replace(limits={"flow": "active"}).digest


def test_any_features_profile_is_renamed_with_its_column(tmp_path):
    """A feature that jaxopf does not have yet is played by a copy of the renewables' table."""
    (tmp_path / "day.csv").write_text("Price EUR\n0.5\n")
    plants = [{"buses": [7], "capacity_mw": 1, "profile": "Price EUR"}]
    periods = {"profiles": str(tmp_path / "day.csv")}
    problem = jaxopf.load_problem({"case": "ieee30", "periods": periods, "renewables": plants})
    kind = create_model("More", __base__=type(problem.settings), tariffs=(list[RenewableTable], []))
    vars(problem)["settings"] = kind(periods=periods, tariffs=plants)
    assert (
        tomllib.loads(problem_files(problem)[PROBLEM_FILE])["tariffs"][0]["profile"] == "profile1"
    )

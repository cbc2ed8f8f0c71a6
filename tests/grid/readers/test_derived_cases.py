"""Case files that load another case or draw it, and one that is of another tool."""

import pytest

import jaxopf


def slack_mw(path):
    return jaxopf.verify(path).gen_p[0, 0]


@pytest.mark.parametrize(
    "call", ["loadcase('case9')", 'loadcase("case9.m")', "loadcase(case9)", "case9"]
)
def test_an_edit_of_a_named_case_gives_matpowers_slack(tmp_path, call):
    (tmp_path / "mine.m").write_text(
        f"mpc = {call};\nmpc.bus(5, 3) = 100;\nscatter(1:9, mpc.bus(:, 3));\n"
    )
    assert slack_mw(tmp_path / "mine.m") == pytest.approx(81.7522, abs=1e-4)


def test_a_file_beside_it_comes_first(tmp_path):
    jaxopf.save_case(jaxopf.load_case("ieee30"), tmp_path / "case9.m")
    (tmp_path / "mine.m").write_text("mpc = loadcase('case9');")
    case = jaxopf.load_case(tmp_path / "mine.m")
    assert (case.name, len(case.bus)) == ("mine", 30)


@pytest.mark.parametrize(("name", "cause"), [("mine", "in a circle"), ("gone", "no such file")])
def test_a_case_that_cannot_be_loaded_is_named(tmp_path, name, cause):
    (tmp_path / "mine.m").write_text(f"\nmpc = loadcase('{name}');")
    with pytest.raises(jaxopf.InputError, match=f"mine.m, line 2: .*{cause}"):
        jaxopf.load_case(tmp_path / "mine.m")


@pytest.mark.parametrize("name", ["feeder.dss", "feeder.txt"])
def test_opendss_is_refused_by_name(tmp_path, name):
    (tmp_path / name).write_text("Clear\nNew Circuit.town basekv=12.47\n")
    with pytest.raises(jaxopf.InputError, match="an OpenDSS file"):
        jaxopf.load_case(tmp_path / name)

import json
import re
from pathlib import Path

import numpy as np
import pytest

from jaxopf import InputError, load_case, load_problem, save_case, verify
from jaxopf.check.point import check_point
from jaxopf.grid.columns import Branch, Bus, Gen
from tests.ipopt import optimum
from tests.opf import samples
from tests.oracles import as_pypower, run_pypower

EXAMPLES = Path(__file__).parents[2] / "examples"
TABLE = "".join((EXAMPLES / "table7-fiwca.csv").read_text().splitlines(keepends=True)[2:])
ROWS = [line.split(",") for line in TABLE.splitlines()[1:]]


@pytest.fixture(scope="module")
def published():
    return verify(EXAMPLES / "table7-fiwca.csv", "ieee57-fuel")


@pytest.fixture(scope="module")
def best():
    problem = load_problem("ieee30-fuel")
    return check_point(problem, optimum(problem)[1])


@pytest.fixture
def verify_text(tmp_path, published):
    def verify_text(text, name="table.csv", problem=published.problem):
        (tmp_path / name).write_text(text, "utf-8")
        return verify(tmp_path / name, problem)

    return verify_text


def test_table_vii_gives_the_papers_figures(published):
    assert published.gen_p[0, 0] == pytest.approx(142.959, abs=5e-4)
    assert published.objective == pytest.approx(41675.07, abs=5e-3)
    assert published.figures["loss_mw"] == pytest.approx(15.058, abs=5e-4)
    assert published.notes == ()


@pytest.mark.parametrize(("column", "voltage"), [("fiwca", 1.0662), ("wca", 1.0714)])
def test_both_columns_break_the_voltage_limit(column, voltage):
    check = verify(EXAMPLES / f"table7-{column}.csv", "ieee57-fuel")
    worst, found = check.violated[0], check.problem.evaluate(check.controls)
    assert (worst.name, worst.side, worst.bound) == ("voltage at bus 29", "upper", 1.06)
    assert [worst.value, 1.06 + found.violation] == pytest.approx([voltage] * 2, abs=5e-5)
    assert not check.feasible
    assert not found.feasible
    assert found.objective == pytest.approx(check.objective, rel=1e-8)


FORMS = {
    "LaTeX": re.sub(r"(?m)^([PVQT])([GC]?[\d-]+)", r"$\1_{\\text{\2}}$", TABLE),
    "underscores": re.sub(r"(?m)^([PVQT])(?=[GC\d])", r"\1_", TABLE).replace("-", "_"),
    "dashes and lower case": TABLE.replace("-", "–").lower(),
    "bracketed buses": re.sub(r"T(\d+-\d+) \(p.u.\)", r"Tap(\1)", TABLE),
    "numbered circuits": TABLE.replace("T4-18", "T4-18#1", 1),
    "row and buses": TABLE.replace("T21-20", "T31 (21-20)").replace("PG1 ", "PG1 (slack) "),
    "units after a slash": TABLE.replace(" (MW)", "/MW").replace(" (p.u.)", " pu"),
    "branch row": TABLE.replace("T21-20", "T31"),
    "other units": TABLE.replace("PG2 (MW),91.4265", "PG2 [pu],0.914265").replace(
        "QC18 (p.u.),0.1289", "QC18,12.89"
    ),
    "decimal commas": re.sub(r"(?<=\d)\.", ",", TABLE.replace(",", ";")),
    "title, no header": "Table VII\n\n" + TABLE.partition("\n")[2],
    "copied from a PDF": TABLE.replace(",", " "),
    "header row": "\n".join(",".join(cells) for cells in zip(*ROWS, strict=True)),
    "side by side": "\n".join("\t".join(ROWS[k] + ROWS[k + 18]) for k in range(18)),
    "more columns": "value,min,control,unit\n"
    + "\n".join(f"{value},0,{name.rstrip(')').replace(' (', ',')}" for name, value in ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_table(verify_text, published, form):
    assert FORMS[form] != TABLE
    check = verify_text(FORMS[form])
    np.testing.assert_allclose(check.controls, published.controls, rtol=1e-12)
    assert check.notes == ()


def test_json_keeps_parallel_circuits_of_one_name(verify_text, published):
    text = "{" + ", ".join(f'"{name}": {value}' for name, value in ROWS) + "}"
    np.testing.assert_array_equal(verify_text(text, "table.json").controls, published.controls)


def test_stated_results_that_do_not_follow_are_noted(verify_text):
    notes = verify_text(TABLE.replace("142.9590", "140").replace("41675.0794", "41600")).notes
    assert notes[0].startswith("PG1 (MW) is stated as 140, but the controls give 142.959")
    assert notes[1].startswith("Fuel cost ($/h) is stated as 41600, but the controls give 41675.07")


@pytest.mark.parametrize(
    ("claim", "said"),
    [
        ({"Fuel cost": 798.8608}, "The stated 798.8608 is 0.009"),
        ({"Objective": 790, "Fuel cost": 800}, "The stated 790 is 8.87 BELOW THE BOUND"),
        ({"Fuel cost": 798.87}, "The stated 798.87 is not ruled out"),
        ({"Loss": 1}, "The recomputed 798.877"),
    ],
)
def test_a_claim_is_held_against_the_bound(best, claim, said):
    named = {c.name: x for c, x in zip(best.problem.controls, best.controls, strict=True)}
    check = verify(named | claim, best.problem, bound=True)
    assert 798.865 < check.lower_bound < check.objective
    assert said in check.remarks[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (re.sub("VG3.*\n", "", TABLE), "no value is given for Vg3"),
        (re.sub("T4-18.*\n", "", TABLE, count=1), "no value is given for T4-18#2"),
        (TABLE + "Pg2,90\n", "line 38: the control Pg2 is given more than once"),
        (TABLE + "T4-18,1\n", "line 38: the control T4-18 is given more than once"),
        (TABLE.replace("QC25", "QC26"), "line 34: .* no control 'QC26"),
        (TABLE.replace("T21-20", "T20-21"), "Did you mean T21-20"),
        (TABLE.replace("T21-20", "T3"), "a row of the branch table. Those of that kind are T4-18"),
        (TABLE.replace("VG1 (p.u.)", "VG1 (kV)"), "line 9: VG1 .* must be in p.u."),
        (TABLE.replace("91.4265", ""), "line 3: .* is blank"),
        (TABLE.replace("91.4265", "91,4265"), "line 3: .* decimal commas"),
        ("Pg2,90.3,91.4\n", "line 1: Pg2 has 2 value.* a single period"),
        (TABLE.replace("QC25", "Cap25"), r"no control 'Cap25 \(p.u.\)'. It has none of that kind"),
        (TABLE.replace("PG8", "PG18"), "Those of that kind are Pg2, Pg3, Pg6, Pg8"),
        (TABLE.replace("PG8", "PGG8"), r"no value is given for Pg8\. Passed over.*: PGG8"),
        ("a,b\n1,2\n", "no cell names a control"),
    ],
)
def test_a_faulty_table_is_refused(verify_text, text, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        verify_text(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"Pg2": 1,', "not valid JSON"),
        ("[1, 2]", "it should map names to values"),
        ('{"best": null}', "best should map names to values"),
        ('{"Pg2": NaN}', "Pg2 is nan, not a finite number"),
        ('{"Pg2": "91"}', "Pg2 is '91', not a finite number"),
    ],
)
def test_faulty_json_is_refused(verify_text, text, message):
    with pytest.raises(InputError, match=rf"table\.json: {message}"):
        verify_text(text, "table.json")


def test_named_controls_need_a_problem():
    with pytest.raises(InputError, match="Name the problem"):
        verify({"Pg2": 1})


def test_schedules(tmp_path, verify_text):
    problem = samples.coupled(tmp_path)
    point = samples.random_points(problem, 1)[0]
    named = {control.name: x for control, x in zip(problem.controls, point.T, strict=True)}
    rows = [["hour", *named], *([k, *period] for k, period in enumerate(point.tolist()))]
    output = {"objective": [1], "best": {"objective": 1, "controls": named}}
    for check in (
        verify(named, problem),
        verify_text(json.dumps(output, default=list), "solve.json", problem),
        verify_text("\n".join(",".join(map(str, row)) for row in rows), problem=problem),
        verify_text(
            "\n".join(",".join(map(str, row)) for row in zip(*rows, strict=True)), problem=problem
        ),
    ):
        np.testing.assert_array_equal(check.controls, point)
    with pytest.raises(InputError, match=r"give a period from 1 to 4\.$"):
        check.solved_case()
    with pytest.raises(InputError, match="has periods"):
        verify(check.solved_case(1), problem)


def test_a_solved_case_passes_with_and_without_its_problem(best, tmp_path):
    case = best.solved_case()
    save_case(case, tmp_path / "best.m")
    from_pypower = run_pypower(as_pypower(case)) | {"gencost": case.gencost}
    for source in (case, tmp_path / "best.m", from_pypower):
        for check in (verify(source), verify(source, best.problem)):
            assert (check.feasible, check.notes) == (True, ())
            assert check.objective == pytest.approx(best.objective, rel=1e-9)
    assert verify(case.replace(gencost=None)).objective == pytest.approx(best.figures["loss_mw"])


def test_an_awkward_case_reads_back():
    problem = samples.awkward()
    first = check_point(problem, samples.random_points(problem, 1)[0])
    again = verify(first.solved_case(), problem)
    np.testing.assert_allclose(again.controls, first.controls, atol=1e-12)
    assert again.violation == pytest.approx(first.violation)


def edited(case, table, row, column, value):
    values = getattr(case, table).copy()
    values[row, column] = value
    return case.replace(**{table: values})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("bus", 29, Bus.PD, 1), r"Pd of bus 30 \(row 30\) is 1, but 10.6 in ieee30-fuel"),
        (("bus", 29, Bus.BS, 1), "Bs of bus 30"),
        (("branch", 0, Branch.X, 0.05), "x of branch 1-2"),
        (("branch", 0, Branch.RATIO, 0.98), "ratio of branch 1-2 .* is 0.98, but 1 in"),
        (("branch", 5, Branch.STATUS, 0), "branch 2-6 .* is out of service"),
        (("gen", 5, Gen.STATUS, 0), "generator at bus 13 .* is out of service"),
    ],
)
def test_another_grid_is_refused(best, change, message):
    with pytest.raises(InputError, match=message):
        verify(edited(best.solved_case(), *change), best.problem)


def test_a_grid_of_another_size_is_refused():
    with pytest.raises(InputError, match="bus table has 57 rows"):
        verify(load_case("ieee57"), "ieee30-fuel")


def test_the_problems_limits_apply_and_not_the_cases(best):
    tight = edited(best.solved_case(), "bus", 29, Bus.VMAX, 1)
    assert verify(tight, best.problem).feasible
    assert [limit.name for limit in verify(tight).violated] == ["voltage at bus 30"]
    assert verify(edited(best.solved_case(), "gen", 1, Gen.PMAX, np.inf)).feasible


def test_a_generator_off_its_fixed_output_is_a_violation(best):
    case = edited(best.solved_case(), "gen", 1, [Gen.PMIN, Gen.PMAX], 49)
    check = verify(case)
    assert not check.feasible
    assert not check.period_feasible.any()
    assert ("Pg2", 49) in [(limit.name, limit.bound) for limit in check.violated]


def test_a_stale_solution_is_noted(best):
    notes = verify(edited(best.solved_case(), "bus", 29, Bus.VM, 1)).notes
    assert len(notes) == 1
    assert notes[0].startswith("The voltage at bus 30 is stated as 1 p.u.")

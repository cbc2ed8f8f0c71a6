"""Tables as papers print them.

The two points are from the archives of P. P. Biswas, P. N. Suganthan and co-authors
(github.com/P-N-Suganthan/CODES). The labels and the other rows are our own.
"""

import re
from itertools import cycle

import numpy as np
import pytest
from openpyxl import Workbook

from jaxopf import InputError, InputWarning, load_case, load_problem, verify
from jaxopf.grid.columns import Gen
from jaxopf.study.results.diagnosis import explain
from jaxopf.verification.labels import parse_name
from tests.opf.controls.test_siting import DGS

WIND = load_problem("ieee30-windsolar")
POWERS = [27.0699, 42.9420, 10, 36.2679, 38.0055]  # at buses 2, 5, 8, 11 and 13
VOLTAGES = [1.0720, 1.0570, 1.0348, 1.0396, 1.0982, 1.0556]
POINT = np.array(POWERS + VOLTAGES)
BY_BUS, BY_COUNT = "V1 V2 V5 V8 V11 V13", "VG1 VG2 VG3 VG4 VG5 VG6"


def labelled(powers, voltages=BY_BUS):
    return dict(zip(f"{powers} {voltages}".split(), POINT, strict=True))


@pytest.fixture
def verify_text(tmp_path):
    def verify_text(text, problem=WIND, **options):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return verify(tmp_path / "table.csv", problem, **options)

    return verify_text


@pytest.mark.parametrize(
    ("powers", "voltages"),
    [
        ("PTG2 Pws5 PTG8 Pws11 Pss13", BY_BUS),
        ("PG2 PW5 PG8 PW11 PPV13", BY_BUS),
        ("Pg2 Pg5 Pg8 Pw11 Ps13", BY_BUS),
        ("PG2 PG3 PG4 PG5 PG6", BY_COUNT),
        ("P2 P3 P4 P5 P6", BY_BUS),
        ("P_{TG2} P_{ws,1} P_{TG3} P_{ws,2} P_{ss}", BY_BUS),
        ("PG2 PW1 PG3 PW2 PPV1", BY_COUNT),
        ("PG2 PW3 PG4 PW5 PS6", BY_COUNT),
        ("PTG2 Pws5 PTG3 Pws11 Pss13", "VTG1 VTG2 Vws1 VTG3 Vws2 Vss"),
    ],
)
def test_generators_by_bus_by_count_and_by_kind(powers, voltages):
    check = verify(labelled(powers, voltages) | {"PTG1": 134.91}, WIND)
    np.testing.assert_array_equal(check.controls, POINT)
    assert check.objective == pytest.approx(782.459, abs=5e-4)
    assert all(note.startswith("Read ") for note in check.notes)


def test_counted_labels_are_spelt_out_and_stated_outputs_compared():
    named = labelled("PTG2 Pws1 PTG3 Pws2 Pss") | {"Qws1": 0}
    read, differs = verify(named, WIND).notes
    assert read == "Read Pws1 as Pg5, PTG3 as Pg8, Pws2 as Pg11, Pss as Pg13, Qws1 as Qg5."
    assert differs.startswith("Qws1 is stated as 0, but the controls give 2")


@pytest.mark.parametrize(
    ("powers", "message"),
    [
        ("PG2 Pss5 PG8 Pws11 Pws13", "no control 'Pss5'"),  # the plants' kinds are swapped
        ("PG1 PG2 PG3 PG4 PG5", "no control 'PG3'"),  # five of six could be any five
        ("PG2 PG3 PG4 PG11 PG13", "no control 'PG3'"),
    ],
)
def test_a_numbering_that_does_not_fit_is_refused(powers, message):
    with pytest.raises(InputError, match=message) as fault:
        verify(labelled(powers), WIND)
    assert "Vg" not in str(fault.value)


def test_a_numbering_that_fits_two_ways_is_refused():
    """With the units at buses 1 and 2 swapped, PG2 may be either."""
    case = WIND.original_case
    order = [1, 0, 2, 3, 4, 5]
    problem = WIND.replace(case=case.replace(gen=case.gen[order], gencost=case.gencost[order]))
    with pytest.raises(InputError, match="PG2 may be the generator at bus 2 or the one at bus 1"):
        verify(labelled("PG2 Pws1 PTG8 Pws2 Pss") | {"PG1": 135}, problem)


def test_generators_are_not_counted_where_one_is_out_of_service():
    case = load_case("ieee30")
    gen = case.gen.copy()
    gen[5, Gen.STATUS] = 0
    named = {f"PG{k}": 30 for k in range(2, 6)} | {f"V{k}": 1 for k in (1, 2, 5, 8, 11)}
    with pytest.raises(InputError, match="no control 'PG3'"):
        verify(named, case.replace(gen=gen))


def test_other_rows_are_passed_over_with_a_note(verify_text):
    rows = "".join(f"{k},{x}\n" for k, x in labelled("PTG2 Pws5 PTG8 Pws11 Pss13").items())
    others = "Results\nTime (s),1:23\nFitness,782.46\nCarbon tax ($/h),35\nFeasible,yes\n"
    others += "Total cost ($/h),782.459\nPloss (kW),5790\nEmission,-\n"
    assert verify_text(rows + others).notes == (
        "Passed over, as no control or figure of ieee30-windsolar: Time (s), Fitness, "
        "Carbon tax ($/h), Feasible.",
    )


NAMES = list(labelled("PG2 PG5 PG8 PG11 PG13"))
OTHER = np.array([30, 45, 11, 35, 36, 1.06, 1.05, 1.03, 1.03, 1.05, 1.04])
GRID = [
    ["Control variables", "Min", "Max", "SHADE [12]", "Case 2"],
    *map(list, zip(NAMES, WIND.lower, WIND.upper, POINT, OTHER, strict=True)),
    ["Time (s)", "", "", 12.5, 14],
    ["Total cost ($/h)", "", "", 782.459, 700],
]


def joined(rows, between=",", around=""):
    return "\n".join(around + between.join(map(str, row)) + around for row in rows)


UNITS = ["", *["MW"] * 5, *["p.u."] * 6, "-", ""]
LAYOUTS = {
    "commas": "Table 3. The best solutions\n" + joined(GRID),
    "a heading between": joined([GRID[0], ["Powers"], *GRID[1:6], ["Voltages"], *GRID[6:]], "\t"),
    "ranges": joined(
        [[r[0], f"{r[1]}–{r[2]}".replace("Min–Max", "Limits"), *r[3:]] for r in GRID], ";"
    ),
    "Markdown": joined([GRID[0], ["---"] * 5, *GRID[1:]], "|", "|"),
    "a column of text": joined(
        [["Control", "Min", "Kind", *GRID[0][3:]], *([*r[:2], "any", *r[3:]] for r in GRID[1:])]
    ),
    "from a PDF": joined(GRID, " "),
    "a row each": joined(zip(*GRID, strict=True)),
    "a row of units": joined(
        zip(*([r[0], unit, *r[1:]] for r, unit in zip(GRID, UNITS, strict=True)), strict=True)
    ),
    "side by side": joined(a + b for a, b in zip(GRID[:8], [GRID[0], *GRID[8:], []], strict=True)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_is_checked_column_by_column(verify_text, layout):
    checks = verify_text(LAYOUTS[layout])
    assert list(checks) == ["SHADE [12]", "Case 2"]
    np.testing.assert_array_equal([check.controls for check in checks.values()], [POINT, OTHER])
    assert [len(check.notes) for check in checks.values()] == [1, 2]
    assert checks["Case 2"].notes[1].startswith("Total cost ($/h) is stated as 700,")


def test_a_workbook_and_one_column_of_it(tmp_path):
    book = Workbook()
    for row in GRID:
        book.active.append(row)
    book.save(path := tmp_path / "paper.xlsx")
    np.testing.assert_array_equal(verify(path, WIND, column="Case 2").controls, OTHER)
    with pytest.raises(InputError, match=r"no column 'PSO'. It has SHADE \[12\], Case 2"):
        verify(path, WIND, column="PSO")


@pytest.mark.parametrize("gap", ["NR", "–", ""])
def test_a_column_with_a_gap_does_not_stop_the_others(verify_text, gap):
    text = joined(GRID).replace("42.942", gap)
    with pytest.warns(
        InputWarning, match=r"SHADE \[12\] is not checked.* no value is given for Pg5"
    ):
        assert list(verify_text(text)) == ["Case 2"]


FACTS = """
PTG2 (MW),40.5295
PWG5 (MW),49.7215
PTG8 (MW),10.0001
PWG11 (MW),41.8916
PTG13 (MW),12
V1,1.0755
V2,1.0606
V5,1.0386
V8,1.0385
V11,1.0706
V13,1.0789
T11,1
T12,0.92
T15,1
T36,0.96
τTCSC1 (%),6.85
τTCSC2 (%),47.87
ΦTCPS1 (deg),1.6699
ΦTCPS2 (deg),−0.2345
QSVC1 (MVAr),10
QSVC2 (MVAr),9.9975
TCSC1 branch,37
TCSC2 branch,30
TCPS1 branch,33
TCPS2 branch,32
SVC1 bus no.,21
SVC2 bus no.,7
Total cost ($/h),807.4244
"""


def test_the_published_facts_point(verify_text):
    check = verify_text(FACTS, "ieee30-facts")
    assert check.objective == pytest.approx(807.4244, abs=5e-4)
    assert (check.feasible, check.notes) == (True, ())


@pytest.mark.parametrize("summary", ["Total", "Mean", "Std. dev."])
def test_a_summary_is_no_solution(verify_text, summary):
    grid = [[*row, summary if row is GRID[0] else 1] for row in GRID]
    for text in (joined(grid), joined(zip(*grid, strict=True))):
        assert list(verify_text(text)) == ["SHADE [12]", "Case 2"]


PAIRS = list(zip(NAMES, POINT, strict=True))
RESULTS = [("Cost", 782.459), ("Loss", 5.79)]
ONE_SOLUTION = {
    "results beside": [
        ["Control", "Value", "Result", "Value"],
        [*PAIRS[0], "Cost", 782.459],
        *PAIRS[1:],
    ],
    "a result beside every control": [
        ["Control", "Setting", "Result", "Outcome"],
        *([*pair, *result] for pair, result in zip(PAIRS, cycle(RESULTS))),
    ],
    "a column for each unit": [
        ["Control", "Power", "Voltage"],
        *PAIRS[:5],
        *([name, "", value] for name, value in PAIRS[5:]),
    ],
}


@pytest.mark.parametrize("layout", ONE_SOLUTION)
def test_other_columns_do_not_make_several_solutions(verify_text, layout):
    check = verify_text(joined(ONE_SOLUTION[layout]))
    np.testing.assert_array_equal(check.controls, POINT)
    assert check.notes == ()


def test_a_column_of_text_between_two_solutions_is_no_result(verify_text):
    rows = zip(NAMES, POINT, ["any"] * len(NAMES), OTHER, strict=True)
    assert list(verify_text(joined([["Control", "A", "Kind", "B"], *rows]))) == ["A", "B"]


def three_dgs(site="DG{} bus", size="DG{} (kW)"):
    sites = {site.format(k): bus for k, bus in enumerate([14, 24, 30], 1)}
    return sites | {size.format(k): kw for k, kw in enumerate([754, 1099.4, 1071.4], 1)}


@pytest.mark.parametrize(
    ("site", "size"),
    [
        ("DG{} location", "DG{} size (kW)"),
        ("Location of DG{}", "Size of DG {} (kW)"),
        ("DG{} (bus)", "DG{} rating, kW"),
        ("DG{} location (bus)", "P_{{DG{}}} (kW)"),
    ],
)
def test_a_dgs_site_and_size_in_words(verify_text, site, size):
    check = verify_text(joined(three_dgs(site, size).items(), "\t"), DGS)
    assert (round(check.objective, 6), check.notes) == (0.071457, ())


@pytest.mark.parametrize("label", ["DG2 PF", "DG2 power factor", "Power factor of DG2"])
def test_a_dgs_power_factor_in_words(label):
    assert parse_name(label)[0] == "dgangle2"


@pytest.mark.parametrize(
    ("label", "value", "note"),
    [
        ("Loss (kW)", 71.1, r"71\.1, but the controls give 71\.457\d*"),
        ("Objective (kW)", 69.1, r"69\.1, but the controls give 71\.457\d*"),
        ("Loss (MW)", 0.069, r"0\.069, but the controls give 0\.071457\d*"),
        ("Loss", 71.457, r"71\.457 MW, but the controls give 71\.457\d* kW"),
    ],
)
def test_a_feeders_figures_are_noted_in_the_tables_unit(label, value, note):
    (found,) = verify(three_dgs() | {label: value}, DGS).notes
    assert re.fullmatch(rf"{re.escape(label)} is stated as {note}\.", found)


def test_a_feeders_faults_are_explained_in_kilowatts():
    check = verify(three_dgs() | {"DG3 (kW)": 3071.4}, DGS)
    assert explain(DGS, check)[0].endswith("is -1020.99 kW, 1020 below its lower limit of 0.")
    assert check.remarks[0].endswith("cannot explain any of the violations.")

"""Units in headings, and the short forms in which papers list controls."""

import pytest

import jaxopf

SMALL = jaxopf.load_problem(
    {
        "case": "case9",
        "fixed": {"powers": True},
        "shunts": [{"buses": [5, 9], "min": 0, "max": 40}],
        "objective": [{"term": "loss"}],
    }
)
VOLTAGES = "V1,1.05\nV2,1.05\nV3,1.05\n"
PER_UNIT, PLAIN = "QC5,0.15\nQC9,0.35\n", "QC5,15\nQC9,35\n"


@pytest.fixture
def verified(tmp_path):
    def verify(text, problem, suffix=".csv"):
        (tmp_path / f"table{suffix}").write_text(text)
        return jaxopf.verify(tmp_path / f"table{suffix}", problem)

    return verify


@pytest.mark.parametrize(
    "text",
    [
        f"Control,Value (p.u.)\n{VOLTAGES}{PER_UNIT}",
        f"Control,Value （p.u.）\n{VOLTAGES}{PER_UNIT}",
        f"Control (p.u.),Value\n{VOLTAGES}{PER_UNIT}",
        f"Table 3. Settings in per unit,\nControl,Value\n{VOLTAGES}{PER_UNIT}",
        f"Control,Value\n{VOLTAGES}Shunt capacitors (p.u.),\n{PER_UNIT}",
        f"Control,Value\n{VOLTAGES}Shunt capacitors,p.u.\n{PER_UNIT}",
        f"Control,Value\nVoltages (p.u.),\n{VOLTAGES}Capacitors,\n{PLAIN}",
        f"Control,Value (p.u.)\n{VOLTAGES}Capacitors (MVAr),\n{PLAIN}",
        f"Control,Value (p.u.)\n{VOLTAGES}QC5 (MVAr),15\nQC9,0.35\n",
        f"Control,Value (p.u. or MVAr)\n{VOLTAGES}{PLAIN}",
        f"Control,Value [kVAr]\n{VOLTAGES}QC5,15000\nQC9,35000\n",
        f"Control Value (p.u.)\n{VOLTAGES}{PER_UNIT}".replace(",", " "),
        f"{VOLTAGES}Q5 (MVAr),15\nQ9 (MVAr),35\n",
        f"{VOLTAGES}{PLAIN}".replace(",", " = "),
        f"{VOLTAGES}{PLAIN}".replace(",", "=").replace("\n", ";\n"),
        f"{VOLTAGES}{PLAIN}".replace(",", ": ").replace(".", ","),
        "V1 = 1.05 p.u.   V2 = 1.05 p.u.   V3 = 1.05 p.u.\nQC5 = 15 MVAr, QC9 = 0.35 pu\n",
    ],
)
def test_a_table_gives_matpowers_loss(verified, text):
    assert verified(text, SMALL).objective == pytest.approx(4.25506, abs=1e-5)


def test_so_does_one_in_markdown(verified):
    rows = f"Control,Value\n---,---\n{VOLTAGES}{PLAIN}".splitlines()
    text = "".join(f"| {row.replace(',', ' | ')} |\n" for row in rows)
    assert verified(text, SMALL, ".md").objective == pytest.approx(4.25506, abs=1e-5)


def test_each_solution_has_the_unit_of_its_own_column_and_says_so(verified):
    text = "Control,Min (p.u.),A (p.u.),B (MVAr)\n"
    text += "".join(f"V{k},0.9,1.05,1.05\n" for k in "123") + "QC5,0,0.15,15\nQC9,0,0.35,35\n"
    first, second = verified(text, SMALL).values()
    assert first.objective == pytest.approx(second.objective) == pytest.approx(4.25506, abs=1e-5)
    assert "Read QC5 in p.u., QC9 in p.u., as a heading says." in first.notes


@pytest.mark.parametrize(
    "text",
    [
        'Open switches,"7, 9, 14, 32, 37"\n',
        "Open switches,7,9,14,32,37\n",
        "Tie switches,[S7 S9 S14 S32 S37]\n",
        'Item,Ours\nOpened lines,"7, 9, 14, 32 and 37"\nLoss (kW),139.55\n',
        "".join(f"Switch {k},S{x}\n" for k, x in enumerate((7, 9, 14, 32, 37), 1)),
    ],
)
def test_lists_of_switches(verified, text):
    assert verified(text, "feeder33-switches").objective == pytest.approx(0.13955, abs=5e-6)


@pytest.mark.parametrize(
    "text",
    [
        "Unit,Bus,Size (kW)\nDG1,14,750\nDG2,24,1100\nDG3,30,1070\n",
        "DG,Size (MW),Location\nDG 1,0.75,14\nDG 2,1.1,24\nDG 3,1.07,30\nLoss (kW),71.46,\n",
        'DG locations,"14, 24, 30"\nDG sizes (kW),"750, 1100, 1070"\n',
    ],
)
def test_tables_of_devices(verified, text):
    assert verified(text, "feeder33-dg").objective == pytest.approx(0.0714582, abs=1e-7)

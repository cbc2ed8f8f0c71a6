"""The ways in which real files write their tables, and the code that follows them."""

import re

import numpy as np
import pytest

from jaxopf.grid.columns import Branch, Bus, Gen
from tests.grid.samples import TEXT, assert_holds, edited, fields

LOOSE = edited("mpc.version = '2';", "").replace("mpc.", "")
FORMS = {
    "plain": TEXT,
    "comments after brackets and rows": re.sub(r"([\[;])\n", r"\1 % it's [1 2]; ...\n", TEXT),
    "octave comments": edited(";\n", "; # note\n"),
    "block comment": TEXT + "%{\nmpc.baseMVA = 1;\n  %{\n  nested\n  %}\nit's text\n%}\n",
    "block comment in a table": edited("mpc.gen = [\n", "mpc.gen = [\n%{\n1 2 3;\n%}\n"),
    "block mark with text is a line comment": edited("mpc.baseMVA", "%{ note\nmpc.baseMVA"),
    "commented-out row": edited("mpc.gen = [\n", "mpc.gen = [\n%\t3\t0\t0;\n"),
    "commented-out table": TEXT + "% mpc.gen = [\n% 1 2 3;\n% ];\n",
    "blank lines": edited("\n", "\n \n\n"),
    "no semicolons": edited(";", ""),
    "rows on one line": edited(";\n\t", "; "),
    "commas": re.sub(r"(?<=\d)\t", ",", TEXT),
    "commas and spaces": re.sub(r"(?<=\d)\t", ", ", TEXT).replace("0.9;", "0.9,;"),
    "continuation": edited("\t110\t", " ... base, in kV\n\t110\t"),
    "continuation straight after a number": edited("\t110\t", "\t110...\n\t"),
    "exponents": edited("0.001", "1e-3").replace("45.5", "+4.55E+1").replace("0.25", ".25"),
    "fortran exponents": edited("0.001", "1d-3").replace("= 100", "= 1D2"),
    "cell arrays": TEXT + "mpc.bus_name = {\n'a % b';\n'c; }';\n'it''s' \"d's\"; {1, [2]}}';\n",
    "another struct name": edited("mpc", "grid"),
    "script": TEXT.partition("\n")[2].replace("mpc", "ppc"),
    "bracketed output": edited("mpc = three_buses", "[mpc] = three_buses()"),
    "empty struct first": edited("mpc.version = '2'", "mpc = struct(); mpc.version = 2"),
    "version 1": LOOSE.replace("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] ="),
    "version 1 with other names": LOOSE.replace("mpc =", "[baseMVA bus gen branch a gencost] =")
    .replace("bus ", "nodes ")
    .replace("branch", "lines"),
    "version 1 with Saadat's names": LOOSE.replace("mpc =", "[baseMVA bus gen branch a gencost] =")
    .replace("bus ", "busdata ")
    .replace("branch", "linedata"),
    "final return": TEXT + "return;\nanything at all",
    "final end": TEXT + "end\n",
    "local function": TEXT + "end\nfunction unused\ndisp(1)\nend\n",
    "no final newline": TEXT.rstrip(";\n"),
    "short branch table": edited("\t-360\t360", ""),
    "no-break spaces": edited("\t", "\u00a0"),
    "expressions in tables": edited("60\t-60", "120/2 -120/2").replace("\t20\t", "\t25 - 5\t"),
    "tight minus and parentheses": edited("\t20\t5\t", "\t25-5 (2 +3)\t"),
    "areas": TEXT + "mpc.areas = [1 1];\nmpc.dcline = [];\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_form(form, load_text):
    assert_holds(load_text(FORMS[form]))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251", "shift_jis"],
)
def test_encoding(encoding, newline, load_text):
    text = f"% Сеть\n{TEXT}mpc.bus_name = {{'Север'}};\n".replace("\n", newline)
    assert_holds(load_text(text.encode(encoding), "GRID.M"))


def test_infinite_limits(load_text):
    case = load_text(edited("60\t-60", "Inf\t-inf"))
    assert case.gen[0, [Gen.QMAX, Gen.QMIN]].tolist() == [np.inf, -np.inf]


def test_long_tables_keep_their_columns(load_text):
    case = load_text(edited("\t360;", "\t360\t1\t2\t3\tNaN;"))
    np.testing.assert_array_equal(case.branch[0, 13:], [1, 2, 3, np.nan])


def test_results_of_version_1_are_not_angle_limits(load_text):
    assert_holds(load_text(edited("-360\t360", "5\t1\t-5\t-1").replace("'2'", "'1'")))


def test_one_bus_with_one_row_tables_and_no_base_voltage(load_text):
    case = load_text(
        "mpc.baseMVA = 1; mpc.bus = [7 3 2 1 0 0 1 1 0 0 1 1.1 0.9];"
        "mpc.gen = [7 0 0 5 -5 1 1 1 9 0]; mpc.branch = [];"
    )
    assert (case.bus.shape, case.gen.shape, case.branch.shape) == ((1, 13), (1, 10), (0, 13))
    assert case.gencost is None
    assert case.topology.slack.tolist() == [True]


def test_unit_conversion_after_the_tables(load_text):
    case = load_text(
        TEXT
        + """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        [~, ~, R, X] = idx_brch;
        volts = mpc.bus(1, BASE_KV) * 1e3;
        mpc.branch(:, [R X]) = mpc.branch(:, [R X]) / (volts^2 / (mpc.baseMVA * 1e6));
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
        factor = 0.8;
        mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(factor));
        """
    )
    np.testing.assert_allclose(case.branch[:, Branch.X], np.array([0.1, 0.2, 0.25]) / 121)
    np.testing.assert_allclose(case.bus[2, [Bus.PD, Bus.QD]], [0.0455, 0.0455 * 0.6])


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = -2^2", -4),
        ("x = 2^-1", 0.5),
        ("x = 2^3^2", 64),
        ("x = 8/4/2 - 1 - 1", -1),
        ("x = 1 + 2*3", 7),
        ("x = sqrt(9) * cos(pi)", -3),
        ("v = 1./[2 4].^2; x = v(end)", 1 / 16),
        ("v = [1 2; 3 4]'; x = v(1, end)", 3),
        ("v = 10:-2:1; v(end+1) = 7; x = v(4) + v(6)", 11),
        ("a = 3; v = [a (1) -a]; x = v(3)", -3),
        ("a = [1 2]; b = a; b(1) = 5; x = a(1)", 1),
        ("define_constants; x = ANGMIN + 100*PF + 10000*MU_PMAX", 221412),
        ("[a b c d e f g h i j k x] = idx_brch", 14),
        ("v = zeros(2, 3); v(:) = 1:6; x = v(1, 2)", 3),
        ("v = [1 2; 3 4]; v(v > 2) = [7 8]; x = v(2) + 10*v(end)", 87),
        ("v = [1 2; 3 4]; w = v([1 2; 4 3]); x = w(1, 2) + 10*w(2, 1)", 43),
        ("v = [1 2; 3 4]; w = 1:4; w(:) = v; u = v(:); x = w(1, 2) + 10*u(3, 1)", 23),
        ("v(3) = 5; x = v(end) + v(1)", 5),
        ("x = 1; if nargin < 1, x = 2; end", 2),
        ("x = size(mpc.gen, 2)", 10),
        ("on = 1; if on, x = 1; else, x = 2; end", 1),
        ("on = 0; if on, x = 1; elseif ~on && 2 > 1, x = 2; else x = 3; end", 2),
        ("x = 4; if 0\n for k = 1:2, disp(x(end)); end\n if 1, x = 5; end\nend", 4),
        ("if 1, if 0, x = 1; else x = 2; end, else, x = 3; end", 2),
        ("k = find(mpc.bus(:, 3) > 30 & ~isinf(mpc.bus(:, 4))); x = k", 3),
        ("x = mpc.bus(mpc.bus(:, 2) == 2, 3)", 20),
    ],
)
def test_code(code, expected, load_text):
    assert load_text(f"{TEXT}{code};\nmpc.bus(1, 3) = x;").bus[0, Bus.PD] == expected


def test_adding_and_deleting_rows(load_text):
    case = load_text(
        TEXT
        + """
        mpc.gen(end+1, :) = mpc.gen(2, :);
        mpc.gen(2, :) = [];
        mpc.branch = [mpc.branch(1:2, :); mpc.branch(end, :)];
        mpc.gencost = [mpc.gencost zeros(2, 1)];
        mpc.gencost(:, 8) = [];
        """
    )
    assert_holds(case)


def test_a_later_table_replaces_an_earlier_one(load_text):
    case = load_text(TEXT + "mpc.gencost = [1 0 0 2 0 0 120 900; 2 0 0 2 7 0 0 0];")
    costs = np.array([[1.0, 0, 0, 2, 0, 0, 120, 900], [2, 0, 0, 2, 7, 0, 0, 0]])
    assert_holds(case, fields() | {"gencost": costs})

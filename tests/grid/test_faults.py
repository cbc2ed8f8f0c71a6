"""Each fault gets one message with its place and its cause."""

import re

import pytest

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import files, load_case
from jaxopf.grid.matlab import scanner
from tests.grid.samples import TEXT, assert_holds, edited, fields

FAULTS = {
    "truncated in a table": (TEXT[: TEXT.index("0.04")], "line 13: .*never closed.*cut short"),
    "truncated between tables": (TEXT[: TEXT.index("mpc.branch")], "no branch.*cut short"),
    "unclosed table": (edited("];\nmpc.gen ", "mpc.gen "), "line 8: .*not closed"),
    "unclosed cells": (edited("mpc.gen ", "mpc.names = {'a'\nmpc.gen "), "line 9: .*not closed"),
    "unclosed comment": (TEXT + "%{\n", "line 22: .*never closed"),
    "unclosed quote": (edited("'2'", "'2"), "line 2: a quote"),
    "unclosed if": (TEXT + "if 1\n", "line 22: .*no 'end'"),
    "ragged": (edited("\t20\t5", "\t20"), "line 6: .*12 entries.*13"),
    "ragged first row": (edited("\t1\t3\t0\t", "\t1\t3\t"), "line 5: .*12 entries"),
    "line count": ("%{\n\n%}\n" + edited("\t20\t5", " ...\n20 ?"), "line 10: .*'\\?'"),
    "missing bus": (edited("\t2\t3\t0.02", "\t2\t9\t0.02"), r"line 15 \(branch row 2\).*bus 9"),
    "generator at no bus": (edited("\t2\t30", "\t8\t30"), "line 11 .*bus 8"),
    "duplicate": (edited("\t3\t1\t45", "\t2\t1\t45"), "line 7 .*duplicate bus number 2"),
    "fractional bus": (edited("\t3\t1\t45", "\t2.5\t1\t45"), "line 7 .*whole number"),
    "bus type": (edited("\t3\t1\t45", "\t3\t0\t45"), "line 7 .*bus type is 0"),
    "zero impedance": (edited("0.02\t0.2", "0\t0"), "line 15 .*2-3 has zero impedance"),
    "loop": (edited("\t2\t3\t0.02", "\t2\t2\t0.02"), "line 15 .*to itself"),
    "negative ratio": (edited("0.98", "-1"), "line 16 .*negative tap"),
    "status": (edited("0.98\t0\t1", "0.98\t0\t2"), "line 16 .*status is 2"),
    "set-point": (edited("1.02", "0"), "line 10 .*Vg is 0"),
    "nan": (edited("45.5", "NaN"), "line 7 .*Pd is NaN"),
    "infinite load": (edited("45.5", "1/0"), "line 7 .*Pd is infinite"),
    "base": (edited("= 100", "= 0"), "baseMVA must be one positive number"),
    "few columns": (edited("\t1.1\t0.9", ""), "line 5 .*11 columns.*Vmax, Vmin"),
    "no generators": (TEXT + "mpc.gen = [];", "gen table is empty"),
    "no base": (edited("mpc.baseMVA = 100;", ""), "no baseMVA. Add .*mpc.baseMVA = 100"),
    "wrong case": (edited("baseMVA", "basemva"), "case-sensitive"),
    "decimal comma": (edited("45.5", "45,5"), "line 7: '45,5' looks like a decimal comma"),
    "decimal comma in each row": (edited("0.9;", "0,9;"), "line 5: '0,9' .*decimal comma"),
    "decimal comma among commas": (
        re.sub(r"(?<=\d)\t", ", ", TEXT).replace("0.9;", "0,9;"),
        "line 5: '0,9' .*decimal comma",
    ),
    "decimal comma in a scalar": (edited("= 100", "= 100,5"), "line 3: '100,5' .*decimal comma"),
    "two points": (edited("45.5", "1.045.5"), "line 7: '1.045.5' is not a number"),
    "unit": (edited("45.5", "45.5MW"), "line 7: '45.5MW' is not a number"),
    "typographic minus": (edited("-60", "−60"), "line 10: .*plain minus"),
    "text in a table": (edited("45.5", "'a'"), "line 7: expected a number"),
    "undefined column": (TEXT + "mpc.bus(1, PD) = 2;", "line 22: .*define_constants"),
    "no such row": (TEXT + "x = mpc.bus(4, 1);", "line 22: there is no row 4"),
    "matrix product": (TEXT + "mpc.bus = mpc.bus * mpc.bus;", "line 22: .*not supported"),
    "loop statement": (TEXT + "for k = 1:3\nmpc.bus(k, 3) = 0;\nend", "line 22: .*'for' is not"),
    "call": (TEXT + "scale_loads;", "line 22: .*'scale_loads' is not supported"),
    "call in an expression": (TEXT + "mpc = ext2int(mpc);", "line 22: 'ext2int'"),
    "not a case": ("x = 1;", "not a MATPOWER case"),
    "empty": ("", "empty"),
    "blank": ("\ufeff \n", "empty"),
    "binary": (bytes(range(256)), "binary"),
    "island": (TEXT + "mpc.branch(2:3, 11) = 0;", "island of bus 3 has no reference"),
    "no generator online": (TEXT + "mpc.gen(:, 8) = 0;", "nothing can balance"),
    "dc grid": (TEXT + "mpc.busdc = [1 1 0];", r"DC grid \(busdc\)"),
    "dc grid in cells": (TEXT + "mpc.convdc = {1 1 0};", r"DC grid \(convdc\)"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_fault(fault, load_text):
    content, message = FAULTS[fault]
    with pytest.raises(InputError, match=rf"grid\.m.*{message}") as caught:
        load_text(content)
    assert "\n" not in str(caught.value)


COST_FAULTS = {
    "missing row": (edited("\t2\t0\t0\t3\t0.04\t10\t0;\n", ""), "1 rows for 2 generators"),
    "spare row": (edited("10\t0;\n", "10\t0;\n2 0 0 3 1 1 0\n"), "line 19 .*3 rows for 2 gen"),
    "model": (edited("2\t0\t0\t3\t0.04", "3\t0\t0\t3\t0.04"), "line 20 .*model is 3"),
    "count": (edited("3\t0.04", "4\t0.04"), "line 20 .*only 3"),
    "nan": (edited("\t12\t", "\tnan\t"), "line 19 .*NaN"),
    "order": (TEXT + "mpc.gencost(2, 1:8) = [1 0 0 2 9 1 5 2];", "row 2.*increasing"),
    "few columns": (TEXT + "mpc.gencost = [1 2; 3 4];", "line 22 .*2 columns"),
    "code": (TEXT + "mpc.gencost = repmat([2 0 0 1 0], 2, 1);", "line 22: 'repmat'"),
    "text": (TEXT + "mpc.gencost = 'none';", "only real numbers"),
}


@pytest.mark.parametrize("fault", COST_FAULTS)
def test_a_fault_in_the_costs_leaves_the_grid_usable(fault, load_text):
    content, message = COST_FAULTS[fault]
    with pytest.warns(InputWarning, match=rf"grid\.m.*{message}.*costs are left out"):
        case = load_text(content)
    assert_holds(case, fields() | {"gencost": None})
    assert re.search(rf"grid\.m.*{message}", case.replace(name="other").cost_fault)
    assert case.replace(gencost=fields()["gencost"]).cost_fault is None


def test_faulty_costs_that_are_put_into_a_case_are_refused_at_once():
    with pytest.raises(InputError, match="1 rows for 2 generators"):
        load_case(fields()).replace(gencost=fields()["gencost"][:1])


@pytest.mark.parametrize(
    "code",
    [
        "x = 1:1e12;",
        "x = 0:1e-320:1;",
        "x = zeros(1e6);",
        "x = zeros(0, 1e7); x(1e7, 1) = 1;",
        "mpc.bus(1e7, 1) = 1;",
        "x = (1:1e5)' + (1:1e5);",
        "k = ones(1, 1e5); x = mpc.bus(k, k);",
        "x = [1 1];" + "x = [x x];" * 60,
        "x = " + "(" * 5000,
        "x = " + "[" * 5000,
        "x = " + "sqrt(" * 5000,
        "x = 1; x = " + "1 || 1 && 1 | 1 & 1 < 1 : 1 + 1 * -1 ^ -x(" * 500,
        "x" + ".y" * 5000 + " = 1;",
    ],
    ids=lambda code: code[:30],
)
def test_limits(code, load_text):
    with pytest.raises(InputError, match=r"line 22: .*limit"):
        load_text(TEXT + code)


def test_limits_on_length(load_text, monkeypatch):
    monkeypatch.setattr(scanner, "MAX_TOKENS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 rows and symbols"):
        load_text(TEXT + "x = [" + "1;" * 1000 + "];")
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        load_text(TEXT + " " * 2**20)


def test_folder_and_missing_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        load_case(tmp_path)
    (tmp_path / "north.m").write_text(TEXT)
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'north\.m'"):
        load_case(tmp_path / "nroth.m")


@pytest.mark.parametrize("source", ["", "a\0b", "x" * 5000, "a/" * 5000, None, 30])
def test_impossible_sources(source):
    with pytest.raises(InputError):
        load_case(source)


def test_other_formats_are_named(load_text):
    with pytest.raises(InputError, match="PSS/E"):
        load_text("0, 100.0", "grid.raw")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (" 01/02/03 ARCHIVE  100.0 1962 W\r\nBUS DATA FOLLOWS  2 ITEMS\r\n", "IEEE Common Data"),
        ("0,  100.00, 33, 0, 0, 60.00  / July\ntitle\n\n1,'North',110.0,3\n", "PSS/E"),
        ("@!IC,SBASE,REV\n0, 100.00, 35, 0, 1, 60.00 / PSS(R)E 35\n", "PSS/E"),
        ("0 100.0\na\nb\n1 'North' 110.0 3\n0 / END OF BUS DATA\n", "PSS/E"),
    ],
)
def test_other_formats_are_named_by_their_content(text, name, load_text):
    with pytest.raises(InputError, match=f"grid.txt: by its content this is an? {name}"):
        load_text(text, "grid.txt")


@pytest.mark.parametrize("encoding", ["cp1251", "gbk"])
def test_a_name_in_a_legacy_code_page_is_not_garbled(encoding, load_text):
    text = TEXT + "mpc.case_name = 'Север';"
    assert load_text(text).name == "Север"
    with pytest.warns(InputWarning, match="case_name is in a legacy code page"):
        assert load_text(text.encode(encoding)).name == "grid"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gen": [[1] * 10, [2] * 9]}, "gen row 2: this row has 9 entries"),
        ({"bus": "text"}, "bus must hold only real numbers"),
        ({"branch": [[1, 2, 1j] + [1] * 10]}, "branch must hold only real numbers"),
        ({"branch": [[1, 5] + [1] * 11]}, "branch row 1: .*bus 5"),
    ],
)
def test_dicts_and_replace_are_checked(change, message):
    with pytest.raises(InputError, match=message):
        load_case(fields() | change)
    with pytest.raises(InputError, match=message):
        load_case(fields()).replace(**change)

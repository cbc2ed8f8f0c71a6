"""Whatever a file holds, the result is a Case or an InputError."""

import contextlib
import io
import re
import warnings

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import Case, format_case
from tests.grid.samples import TEXT, assert_holds, fields

fuzz = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

PIECES = re.findall(r"[\w.]+|.|\n", TEXT)
WORDS = st.sampled_from(
    [
        *"[](){};,:'\"%\n\t=+-*/^~&|<.0123",
        *re.split(" ", "... %{ %} if else end return function mpc mpc.bus struct idx_bus Inf NaN"),
        *("1e308", "1e-320", "", "for", "clear", "disp", "runpf"),
    ]
)
EXPRESSIONS = st.recursive(
    st.sampled_from(
        re.split(" ", "0 1 2 -1 0.5 1e308 Inf NaN [] end true 'a' {} x mpc.bus mpc.gen zeros(0,2)")
    ),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *(f"({{}} {operator} {{}})" for operator in ("+", "*", "./", "^", ">", "&", ":")),
                *("[{} {}]", "[{}; {}]", "{}'", "~{}", "find({})", "sqrt({})", "ones({}, {})"),
                *("size({}, {})", "x({})", "mpc.bus({}, {})", "mpc.gen(:, {})"),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=4,
)
STATEMENTS = st.builds(
    str.format,
    st.sampled_from(
        [
            *("x = {};", "x({}) = {};", "x(:, {}) = {};", "mpc.bus({}, {}) = {};", "if {}, end;"),
            *("mpc.gen({}, :) = {};", "mpc.gencost(:, {}) = {};", "mpc.branch(:, {}) = {};"),
            *(f"mpc.{field} = {{}};" for field in ("version", "baseMVA", "gencost", "dcline", "A")),
        ]
    ),
    EXPRESSIONS,
    EXPRESSIONS,
    EXPRESSIONS,
)


def attempt(load_text, *arguments):
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", InputWarning)
        assert isinstance(load_text(*arguments), Case)


@fuzz
@given(st.dictionaries(st.integers(0, len(PIECES) - 1), WORDS, max_size=3))
def test_edited_files(load_text, edits):
    attempt(load_text, "".join(edits.get(place, piece) for place, piece in enumerate(PIECES)))


@fuzz
@given(st.lists(STATEMENTS, max_size=2))
def test_code(load_text, statements):
    attempt(load_text, TEXT + "x = [1 2];" + "\n".join(statements))


@fuzz
@given(st.binary() | st.text().map(str.encode) | st.lists(WORDS).map(" ".join))
def test_noise(load_text, content):
    attempt(load_text, content)


def test_every_truncation(load_text):
    for length in range(len(TEXT)):
        attempt(load_text, TEXT[:length])


@fuzz
@given(st.dictionaries(st.integers(128, 1400), st.integers(0, 255), max_size=3))
def test_damaged_mat_files(load_text, edits):
    file = io.BytesIO()
    savemat(file, {"mpc": fields() | {"version": "2"}})
    content = bytes(edits.get(place, byte) for place, byte in enumerate(file.getvalue()))
    attempt(load_text, content, "grid.mat")


@fuzz
@given(st.floats(allow_nan=False, allow_infinity=False), st.text())
def test_any_number_and_name_survive_writing(load_text, number, name):
    data = fields()
    data["bus"][2, 2] = number
    case = Case(name, *data.values())
    again = load_text(format_case(case))
    assert_holds(again, data)
    assert again.name == case.name

"""MATPOWER's rules on status and bus types, and the warnings."""

import numpy as np
import pytest

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import load_case
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.grid.load import read_case
from jaxopf.grid.oddities import tap_limit_notes
from tests.grid.samples import TEXT, fields


def test_bus_numbers_in_any_order_with_gaps():
    data = fields()
    numbers = np.array([0, 900, 7, 40])
    for table, column in (("bus", 0), ("gen", 0), ("branch", 0), ("branch", 1)):
        data[table][:, column] = numbers[data[table][:, column].astype(int)]
    topology = load_case(data).topology
    assert topology.gen_bus.tolist() == [0, 1]
    assert (topology.from_bus.tolist(), topology.to_bus.tolist()) == ([0, 1, 0], [1, 2, 2])


def test_an_isolated_bus_takes_out_all_that_touches_it(load_text):
    topology = load_text(TEXT + "mpc.bus(2, 2) = 4; mpc.branch(1, 3:4) = 0;").topology
    assert topology.bus_on.tolist() == [True, False, True]
    assert topology.gen_on.tolist() == [True, False]
    assert topology.branch_on.tolist() == [False, False, True]


def test_a_pv_bus_without_a_generator_is_pq(load_text):
    assert not load_text(TEXT + "mpc.gen(2, 8) = 0;").topology.pv.any()


def test_the_first_online_generator_of_the_reference_takes_the_imbalance(load_text):
    code = "mpc.gen = mpc.gen([1 2 1 1], :); mpc.gen(1, 8) = 0; mpc.gencost = [];"
    assert load_text(TEXT + code).topology.slack.tolist() == [False, False, True, False]


def test_the_first_pv_bus_takes_over(load_text):
    with pytest.warns(InputWarning, match="bus 2, takes over"):
        case = load_text(TEXT + "mpc.gen(1, 8) = 0;")
    assert case.topology.reference.tolist() == [False, True, False]
    assert not case.topology.pv.any()
    # Any further warning would be an error here.
    assert load_case(case.replace(name="again")).topology.slack.tolist() == [False, True]


def test_each_island_needs_its_own_reference(load_text):
    split = TEXT + "mpc.branch([1 3], 11) = 0;"
    with pytest.raises(InputError, match="island of buses 2 and 3"):
        load_text(split)
    assert load_text(split + "mpc.bus(2, 2) = 3;").topology.slack.all()


DEAD_ISLAND = """
mpc.bus(4:5, :) = [4 1 0 0 0 9 1 1 0 110 1 1.1 0.9; 5 2 0 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.branch(4, :) = [4 5 0.01 0.1 0.02 0 0 0 0 0 1 -360 360];
"""


def test_a_dead_island_is_left_out(load_text):
    with pytest.warns(InputWarning, match="left out.*buses 4 and 5"):
        case = load_text(TEXT + DEAD_ISLAND)
    assert case.topology.bus_on.tolist() == [True, True, True, False, False]
    assert case.topology.branch_on.tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    "code",
    ["mpc.bus(5, 3) = -1;", "mpc.bus(4, 4) = 1;", "mpc.bus(4, 5) = 1;", "mpc.gen(2, 1) = 5;"],
)
def test_an_island_with_load_or_generation_is_never_left_out(code, load_text):
    with pytest.raises(InputError, match=r"island of buses 4 and 5 .*load or generation"):
        load_text(TEXT + DEAD_ISLAND + code)


def test_the_note_on_tap_limits_can_be_left_out():
    data = fields()
    data["branch"][2, [Branch.ANGLE_MIN, Branch.ANGLE_MAX]] = 0.9, 1.1
    case, notes = read_case(data)
    assert notes == []
    assert "angle_limits = false" in tap_limit_notes(case)[0]
    assert tap_limit_notes(case.replace(branch=fields()["branch"])) == []


def test_crossed_limits_and_negative_reactance_load():
    data = fields()
    data["bus"][2, Bus.VMIN], data["gen"][1, Gen.PMIN], data["branch"][0, Branch.X] = 2, 500, -0.1
    assert load_case(data).gen[1, Gen.PMIN] == 500


def test_a_second_block_prices_reactive_power(load_text):
    assert len(load_text(TEXT + "mpc.gencost = [mpc.gencost; mpc.gencost];").gencost) == 4


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.gencost(:, 5:7) = mpc.gencost(:, [7 6 5]);", "constant first"),
        ("mpc.gencost(2, 4) = 1;", "more numbers than the count n says in gencost row 2"),
        ("mpc.branch(3, 12:13) = [1.1 0.9];", r"tap limits \(1.1 and 0.9\) in branch row 3"),
        ("mpc.branch(2, 24) = 1;", "past MATPOWER's 21 columns in branch row 2.*AC/DC"),
        ("mpc.version = '7';", "version is '7'.*read as version 2"),
        ("mpc.branch(1, 6) = -1;", "rateA is negative"),
        ("mpc.gen(2, 1) = 1;", "bus 1 differ in their voltage set-point"),
        ("mpc.gen(2, 6) = 110;", "not kV"),
        ("mpc.bus(3, 8) = 0;", "Vm .* bus 3"),
        ("mpc.bus(2, 2) = 3;", "buses 1 and 2 are references of the same island"),
        ("mpc.bus(3, 2) = 3;", "treated as PQ: bus 3"),
        ("mpc.gen(1, 11:21) = [0 100 -50 50 -20 20 0 0 0 0 0];", "capability curves"),
        ("mpc.dcline = [1 3 1 10 9];", "dcline"),
        ("mpc.A = [1 0]; mpc.l = 0; mpc.u = 1;", r"constraints \(A, l, u\)"),
        ("mpc.N = [1 0]; mpc.Cw = 1;", r"costs \(N, Cw\)"),
        ("mpc.reserves.req = 10;", "reserve"),
        ("mpc.if.map = [1 2];", "interface"),
        ("mpc.gencosts = [2 0 0 1 0];", "gencosts. Did you mean 'gencost'"),
    ],
)
def test_warning(code, message, load_text):
    with pytest.warns(InputWarning, match=rf"grid\.m: .*{message}") as caught:
        load_text(TEXT + code)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "code",
    [
        "mpc.gencost(:, 5) = 0;",
        "mpc.dcline = [1 3 0 10 9];",
        "mpc.gen(:, 11:21) = 0;",
        "mpc.branch(:, 14:21) = 3;",
        "mpc.branch(:, 22) = 0;",
    ],
)
def test_no_warning(code, load_text):
    load_text(TEXT + code)

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxopf import load_case, load_problem
from jaxopf.check.point import check_point
from jaxopf.check.states import dispatched_case
from jaxopf.grid.columns import Bus, Gen
from jaxopf.opf.balanced import balanced_controls
from tests.opf import samples


@pytest.mark.parametrize(("name", "period"), [("ieee57-fuel", 0), ("ieee30-storage", 12)])
def test_a_balanced_dispatch_meets_the_load_at_one_share(name, period):
    problem = load_problem(name)
    case = dispatched_case(problem, balanced_controls(problem, period), period)
    power, least, most = case.gen[:, [Gen.PG, Gen.PMIN, Gen.PMAX]].T
    share = (case.bus[:, Bus.PD].sum() - least.sum()) / (most - least).sum()
    assert 0 < share < 1
    assert_allclose(power[1:], (least + share * (most - least))[1:])


def test_it_keeps_to_ranges_and_steps_on_awkward_grids():
    case = load_case("ieee30")
    gen = case.gen.copy()
    gen[0, [Gen.PMIN, Gen.PMAX]] = -np.inf, np.inf
    for problem in (samples.awkward(), load_problem(case.replace(gen=gen))):
        check = check_point(problem, balanced_controls(problem, 0))
        assert check.converged
        assert not [limit for limit in check.violated if limit.kind in ("control", "step")]

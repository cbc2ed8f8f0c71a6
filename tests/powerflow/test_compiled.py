"""What the CPU kernel's speed rests on, read from the compiled program and not from a clock."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from tests.oracles import as_pypower, run_pypower


def test_newton_is_one_kernel_whose_inner_loops_copy_no_array(float64):
    case = jaxopf.load_case("ieee57")
    function = jax.jit(lambda p: jaxopf.power_flow(case, gen_p=p, start="flat").vm)
    text = function.lower(np.ones((104, 7))).compile().as_text()
    assert re.search(r"jit_kernel.* call\(.*xla_cpu_small_call", text)
    computations = {part.split()[0]: part for part in text.split("\n\n") if part.strip()}
    bodies = [computations[name] for name in re.findall(r"body=(%[\w.-]+)", text)]
    by_row = [body for body in bodies if re.search(r"^%\S+ \(\S+: \(u32\[\]", body.strip())]
    assert len(by_row) >= 10
    for body in by_row:
        assert not re.search(r"= f(32|64)\[\d{2,},[\d,]+\]\S* copy\(", body)


@pytest.mark.parametrize("buses", [1, 2])
def test_the_smallest_grids_compile_as_constants_too(buses, float64):
    """Their tables have a row or none, which XLA folds away."""
    case = jaxopf.load_case("ieee30")
    bus = case.bus[:buses].copy()
    bus[:, 2] += 10
    case = case.replace(bus=bus, gen=case.gen[:1], branch=case.branch[: buses - 1], gencost=None)
    flow = jax.jit(lambda p: jaxopf.power_flow(case, load_p=p))(bus[:, 2])
    expected = run_pypower(as_pypower(case))["gen"][:, 1] if buses > 1 else [10]
    assert_allclose(flow.gen_p, expected, atol=1e-6)

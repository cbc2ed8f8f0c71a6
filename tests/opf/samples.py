"""Problems that between them use every feature, and points inside their ranges."""

import jax.numpy as jnp
import numpy as np

from jaxopf import load_case, load_problem
from jaxopf.grid.columns import Branch, Bus, BusType, Gen
from jaxopf.opf.controls import rows_by_kind, split


def awkward_case():
    """The 30-bus grid with shared buses, dispatchable loads, offline rows and a phase shifter."""
    case = load_case("ieee30")
    bus, branch = case.bus.copy(), case.branch.copy()
    columns = [Gen.BUS, Gen.QMAX, Gen.QMIN, Gen.STATUS, Gen.PMAX, Gen.PMIN]
    added = np.tile(case.gen[1], (7, 1))
    added[:, columns] = [
        [1, 10, -10, 1, 20, 5],  # beside the slack
        [2, np.inf, -5, 1, 10, 0],
        [7, 0, -4, 1, 0, -10],  # dispatchable loads, alone and beside a generator
        [5, 0, -1, 1, 0, -5],
        [21, 2, 2, 1, 3, 3],  # with nothing to vary
        [30, 10, -10, 0, 50, 0],
        [26, 10, -10, 1, 50, 0],  # on the isolated bus
    ]
    added[:, Gen.VG] = case.gen[[0, 1, 1, 2, 1, 1, 1], Gen.VG]
    bus[25, Bus.TYPE], bus[9, Bus.GS], bus[:, Bus.VA] = BusType.ISOLATED, 2, 30
    branch[5, Branch.STATUS], branch[10, Branch.SHIFT] = 0, 2
    gencost = np.vstack([case.gencost, np.tile(case.gencost[1], (7, 1))])
    return case.replace(bus=bus, gen=np.vstack([case.gen, added]), branch=branch, gencost=gencost)


def awkward():
    return load_problem(
        {
            "case": awkward_case(),
            "taps": [{"branches": [[6, 9], [4, 12]], "min": 0.95, "max": 1.05, "step": 0.0125}],
            "shunts": [
                {"buses": [10], "min": 0, "max": 20, "step": 5, "replace": True},
                {"buses": [24], "min": -2, "max": 5},
            ],
            "limits": {"branch": [{"branch": [1, 2], "angle_min": -1, "angle_max": 2}]},
        }
    )


def every_term():
    valve, fuels = load_problem("ieee30-valve"), load_problem("ieee30-multifuel")
    fuel, ripple, emission = (entry.model_dump() for entry in valve.settings.objective)
    pieces = fuels.settings.objective[1].model_dump()
    ripple["generators"][0]["cost"] = None  # a ripple on top of the multi-fuel curve
    pieces["generators"][1:] = []
    problem = valve.replace(
        limits={},
        objective=[
            fuel | {"weight": 0.5},
            ripple | {"weight": 2},
            pieces,
            emission | {"weight": 100},
            {"term": "voltage-deviation", "weight": 10},
            {"term": "loss", "weight": 3},
            {"term": "l-index", "weight": 1000},
        ],
    )
    problem = problem.with_term("spread", lambda flow: jnp.var(flow.vm) + flow.tap.sum(), 7)
    return problem.with_limit("ties", lambda flow: flow.from_power[10:12].real / 10, [0, 1], 1.5)


def coupled(folder):
    """Four half hours with loads by bus, curtailment, storage and ramps."""
    (folder / "profiles.csv").write_text(
        "time,load,works,sun\n0:00,0.7,5,0\n0:30,0.65,9,1\n1:00,1,7,0.5\n1:30,1.05,4,0\n"
    )
    battery = {"power_mw": 10, "energy_mwh": 12, "minimum": 0.1, "final": 0.6}
    return load_problem(
        {
            "case": "ieee30",
            "periods": {
                "profiles": str(folder / "profiles.csv"),
                "load": "load",
                "bus_loads": [{"buses": [30], "profile": "works", "unit": "MW"}],
            },
            "renewables": [
                {"buses": [26], "capacity_mw": 40, "profile": "sun", "curtail": True},
                {"buses": [7, 19], "capacity_mw": 5, "profile": "sun"},
            ],
            "storage": [
                {"bus": 5, "charge_efficiency": 0.98, "discharge_efficiency": 0.96} | battery
            ],
            "ramps": [{"bus": 1, "up": 80, "down": 30}, {"bus": 2, "up": 20}],
        }
    )


def random_points(problem, count, seed=0):
    """Points on their steps that never charge and discharge at once, with voltages close."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(problem.lower, problem.upper, (count, *problem.shape))
    for k, control in enumerate(problem.controls):
        if control.step:
            points[..., k] -= (points[..., k] - control.lower) % control.step
    set_by = split(points, rows_by_kind(problem.controls), -1)
    set_by.gen_v[:] = 0.9 * set_by.gen_v[..., :1] + 0.1 * set_by.gen_v
    charging = rng.random(set_by.charge.shape) < 0.5
    set_by.charge[~charging] = set_by.discharge[charging] = 0
    return points

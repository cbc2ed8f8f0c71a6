"""PYPOWER, as the reference that we did not write."""

import numpy as np
from pypower.api import ppoption, runopf, runpf

from jaxopf.grid.columns import Branch, Bus, Gen

COLUMNS = {
    "gen_p": ("gen", Gen.PG),
    "gen_v": ("gen", Gen.VG),
    "tap": ("branch", Branch.RATIO),
    "shunt": ("bus", Bus.BS),
    "load_p": ("bus", Bus.PD),
    "load_q": ("bus", Bus.QD),
}
BRANCH_COLUMNS = {
    "shift": ("branch", Branch.SHIFT),
    "resistance": ("branch", Branch.R),
    "reactance": ("branch", Branch.X),
    "branch_status": ("branch", Branch.STATUS),
}


def as_pypower(case, **columns):
    tables = {
        "version": "2",
        "baseMVA": case.base_mva,
        "bus": case.bus[:, :13].copy(),
        "gen": np.pad(case.gen[:, :10], ((0, 0), (0, 11))),
        "branch": case.branch[:, :13].copy(),
    }
    for name, values in columns.items():
        table, column = (COLUMNS | BRANCH_COLUMNS)[name]
        tables[table][:, column] = values
    return tables


def run_pypower(tables):
    solved, converged = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    return solved


def pypower_optimum(case):
    """`runopf`'s result, whose bus table has the prices of P and Q in columns 13 and 14."""
    tables = as_pypower(case)
    unrated = tables["branch"][:, Branch.RATE_A] == 0
    tables["branch"][unrated, Branch.RATE_A] = 99 * case.base_mva  # it needs some rating
    # Its cost function fails unless some generator after the first has a polynomial.
    idle = tables["gen"][0] * np.isin(np.arange(21), [Gen.BUS, Gen.VG, Gen.STATUS])
    free = np.pad([2, 0, 0, 2], (0, case.gencost.shape[1] - 4))
    tables["gen"] = np.vstack([tables["gen"], idle])
    tables["gencost"] = np.insert(
        case.gencost, range(len(case.gen), len(case.gencost) + 1, len(case.gen)), free, axis=0
    )
    tight = {f"PDIPM_{name}TOL": 1e-8 for name in ("FEAS", "GRAD", "COMP", "COST")}
    return runopf(tables, ppoption(VERBOSE=0, OUT_ALL=0, **tight))


def pypower_violation(case):
    """Solves a case with PYPOWER; returns the result and its largest violation in per unit."""
    solved = run_pypower(as_pypower(case))
    bus, branch, base = solved["bus"], solved["branch"], case.base_mva
    gen = solved["gen"][solved["gen"][:, Gen.STATUS] > 0]
    rated = branch[branch[:, Branch.RATE_A] > 0]
    flow = np.maximum(np.hypot(rated[:, 13], rated[:, 14]), np.hypot(rated[:, 15], rated[:, 16]))
    excesses = [
        bus[:, Bus.VM] - bus[:, Bus.VMAX],
        bus[:, Bus.VMIN] - bus[:, Bus.VM],
        (gen[:, [Gen.PG, Gen.QG]] - gen[:, [Gen.PMAX, Gen.QMAX]]).ravel() / base,
        (gen[:, [Gen.PMIN, Gen.QMIN]] - gen[:, [Gen.PG, Gen.QG]]).ravel() / base,
        (flow - rated[:, Branch.RATE_A]) / base,
    ]
    return solved, np.concatenate(excesses).max()


def random_columns(case, count, seed=0, scale=1.0):
    """Every argument of `power_flow`, varied about the file's values."""
    rng = np.random.default_rng(seed)

    def around(name, spread):
        table, column = COLUMNS[name]
        values = getattr(case, table)[:, column]
        return values * rng.uniform(1 - scale * spread, 1 + scale * spread, (count, len(values)))

    columns = {name: around(name, 0.03 if name in ("gen_v", "tap") else 0.2) for name in COLUMNS}
    columns["shunt"] += rng.uniform(0, scale, columns["shunt"].shape)
    return columns

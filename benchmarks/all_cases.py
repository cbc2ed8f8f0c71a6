"""Checks the reader and the power flow on the public cases of up to 10,000 buses.

MATPOWER's cases are solved and compared with MATPOWER's own figures where those are recorded, and
otherwise with PYPOWER on the tables that jaxopf read. PGLib's are loaded. The exit status is 1 if
any of them fails.

    python benchmarks/all_cases.py [NAME ...]
"""

import argparse
import csv
import re
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np
from pypower.ppoption import ppoption
from pypower.runpf import runpf

import jaxopf
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.grid.load import case_names

MOST_BUSES = 10_000
FIGURES = Path(__file__).parents[1] / "tests" / "powerflow" / "matpower_power_flows.csv"

Figures = dict[str, float]


def matpower_figures() -> dict[str, Figures]:
    """Returns what MATPOWER gives, by case."""
    lines = [line for line in FIGURES.read_text().splitlines() if not line.startswith("#")]
    rows = {row.pop("case"): row for row in csv.DictReader(lines)}
    return {name: {key: float(text) for key, text in row.items()} for name, row in rows.items()}


def our_figures(case: jaxopf.Case) -> Figures | None:
    """Returns what jaxopf gives, or None if it does not converge."""
    flow = jaxopf.power_flow(case)
    if not flow.converged:
        return None
    return _summary(case, *map(np.asarray, (flow.gen_p, flow.gen_q, flow.vm)), float(flow.loss_mw))


def pypower_figures(case: jaxopf.Case) -> Figures | None:
    """Returns what PYPOWER gives, or None if it does not converge."""
    # PYPOWER wants 21 generator columns, and cannot share reactive power over infinite ranges.
    gen = np.pad(case.gen[:, : len(Gen)].clip(-1e7, 1e7), ((0, 0), (0, 21 - len(Gen))))
    data = {"baseMVA": case.base_mva, "bus": case.bus, "gen": gen, "branch": case.branch}
    solved, converged = runpf(data, ppoption(VERBOSE=0, OUT_ALL=0))
    if not converged:
        return None
    from_flow, to_flow = solved["branch"][:, [len(Branch), len(Branch) + 2]].T
    gen_p, gen_q = solved["gen"][:, [Gen.PG, Gen.QG]].T
    return _summary(case, gen_p, gen_q, solved["bus"][:, Bus.VM], (from_flow + to_flow).sum())


def _summary(
    case: jaxopf.Case, gen_p: np.ndarray, gen_q: np.ndarray, vm: np.ndarray, loss_mw: float
) -> Figures:
    online = case.topology.gen_on
    return {
        "buses": len(vm),
        "generation_mw": gen_p[online].sum(),
        "generation_mvar": gen_q[online].sum(),
        "loss_mw": loss_mw,
        "vm_min": vm.min(),
        "vm_max": vm.max(),
    }


def differences(ours: Figures | None, expected: Figures) -> list[str]:
    """Lists what differs by over 1e-6 p.u., or by over both 1e-4 MW and 1e-7 of its value."""
    if ours is None:
        return ["no convergence"]
    found = []
    for key, value in expected.items():
        tolerance = 1e-6 if key.startswith("vm") else max(1e-4, 1e-7 * abs(value))
        if not abs(ours[key] - value) <= tolerance:
            found.append(f"{key} is {ours[key]:.8f}, not {value:.8f}")
    return found


def check(name: str, recorded: dict[str, Figures]) -> tuple[bool, str]:
    """Returns whether a case passes, and the outcome in words."""
    start = time.perf_counter()
    try:
        case = jaxopf.load_case(name)
    except jaxopf.InputError as error:
        return False, str(error)
    read = f"{len(case.bus):6} buses, read in {time.perf_counter() - start:.2f} s"
    if name.startswith("pglib") or len(case.bus) > MOST_BUSES:
        return True, read
    ours = our_figures(case)
    jax.clear_caches()  # every case compiles a kernel of its own
    peer = "MATPOWER" if name in recorded else "PYPOWER"
    expected = recorded.get(name) or pypower_figures(case)
    if expected is None:
        return True, f"{read}, PYPOWER does not converge, {'we do' if ours else 'nor do we'}"
    found = differences(ours, expected)
    return not found, f"{read}, against {peer}: {'; '.join(found) or 'the same'}"


def public_cases() -> list[str]:
    """Lists the installed cases, except those whose name says that they are too large."""
    names = []
    for name in case_names():
        size = re.search(r"case(\d+)", name)
        if "case" in name and not (size and int(size[1]) > MOST_BUSES):
            names.append(name)
    return names


def main() -> int:
    """Checks the cases named on the command line, or all."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME")
    recorded = matpower_figures()
    names = parser.parse_args().names or list(dict.fromkeys([*recorded, *public_cases()]))
    warnings.simplefilter("ignore", jaxopf.InputWarning)
    failures = 0
    for name in names:
        passed, outcome = check(name, recorded)
        failures += not passed
        print(f"{'ok' if passed else 'FAIL':5}{name:38}{outcome}", flush=True)
    print(f"{len(names) - failures} of {len(names)} cases pass.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())

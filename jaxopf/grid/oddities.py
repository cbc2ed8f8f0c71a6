"""What is valid in a case, but probably not meant or not modelled."""

from collections.abc import Iterator

import numpy as np

from jaxopf.grid.case import Case
from jaxopf.grid.checks import cost_entries
from jaxopf.grid.columns import Branch, Bus, BusType, Cost, CostModel, Gen
from jaxopf.grid.topology import listed

_PC1, _PC2 = 10, 11  # the generator columns that span a capability curve
_SOLVED_BRANCH_COLUMNS = 21  # MATPOWER's parameters, then its flows and multipliers


def find_oddities(case: Case) -> list[str]:
    """Returns one message for each kind of oddity in the case, but for `tap_limit_notes`."""
    oddities = [*_buses(case), *_generators(case), *_branches(case), *_costs(case)]
    notes = [f"{case.source}: {oddity}" for oddity in oddities]
    if case.cost_fault:
        notes.append(f"{case.cost_fault} The costs are left out, which stops only what needs them.")
    return notes


def tap_limit_notes(case: Case) -> list[str]:
    """Returns a message if the angle limits look like tap limits, which a problem can mend."""
    angles = case.branch[:, [Branch.ANGLE_MIN, Branch.ANGLE_MAX]]
    taps = case.topology.branch_on & ((angles >= 0.5) & (angles <= 1.5)).all(axis=1)
    if not taps.any():
        return []
    first, second = angles[taps][0]
    return [
        f"{case.source}: angmin and angmax look like tap limits ({first:g} and {second:g}) in "
        f"{_rows('branch', taps)}, but are read as limits on the angle difference in degrees. "
        "In a problem file, set angle_limits = false under [limits], and give the tap ranges "
        "under [[taps]]."
    ]


def _rows(table: str, mask: np.ndarray) -> str:
    return listed(f"{table} row", f"{table} rows", np.flatnonzero(mask) + 1)


def _named_buses(case: Case, which: np.ndarray) -> str:
    return listed("bus", "buses", case.bus[which, Bus.NUMBER])


def _buses(case: Case) -> Iterator[str]:
    topology = case.topology
    if (dead := ~topology.bus_on & (case.bus[:, Bus.TYPE] != BusType.ISOLATED)).any():
        yield (
            "what has no load, no generation and no path to a reference bus is left out, as if "
            f"isolated (type 4): {_named_buses(case, dead)}."
        )
    declared = case.bus[:, Bus.TYPE] == BusType.REFERENCE
    if (promoted := topology.reference & ~declared).any():
        yield (
            "no reference bus (type 3) has an online generator, so the first PV bus, "
            f"{_named_buses(case, promoted)}, takes over as the reference."
        )
    elif (demoted := declared & ~topology.reference).any():
        yield (
            "a reference bus without an online generator is treated as PQ: "
            f"{_named_buses(case, demoted)}."
        )
    references = np.bincount(topology.island[topology.reference], minlength=len(case.bus))
    if (shared := topology.reference & (references[topology.island] > 1)).any():
        yield (
            f"{_named_buses(case, shared)} are references of the same island. Each keeps its "
            "angle, which fixes the flows between them."
        )
    voltage = case.bus[:, Bus.VM]
    held = topology.reference | topology.pv
    if (strange := topology.bus_on & ~held & ((voltage <= 0) | (voltage > 2))).any():
        yield (
            f"the starting voltage Vm is not between 0 and 2 at {_named_buses(case, strange)}. "
            "It is read in p.u."
        )


def _generators(case: Case) -> Iterator[str]:
    topology, gen = case.topology, case.gen
    holding = topology.holding
    at, set_points = topology.gen_bus[holding], gen[holding, Gen.VG]
    highest = np.zeros(len(case.bus))
    np.maximum.at(highest, at, set_points)
    if (conflicts := np.unique(at[set_points != highest[at]])).size:
        yield (
            f"the generators at {_named_buses(case, conflicts)} differ in their voltage "
            "set-point Vg. That of the last one is used."
        )
    if (strange := holding & (gen[:, Gen.VG] > 2)).any():
        yield f"the set-point Vg is above 2 in {_rows('gen', strange)}. It is read in p.u., not kV."
    if gen.shape[1] > _PC2:
        span = np.nan_to_num(gen[:, [_PC1, _PC2]])
        if (curves := topology.gen_on & (span[:, 0] != span[:, 1])).any():
            yield (
                f"capability curves (Pc1 to Qc2max in {_rows('gen', curves)}) are not modelled. "
                "Only Pmin, Pmax, Qmin and Qmax limit a generator."
            )


def _branches(case: Case) -> Iterator[str]:
    in_service = case.topology.branch_on
    further = np.nan_to_num(case.branch[:, _SOLVED_BRANCH_COLUMNS:])
    if (extended := in_service & further.any(axis=1)).any():
        yield (
            f"there are values past MATPOWER's {_SOLVED_BRANCH_COLUMNS} columns in "
            f"{_rows('branch', extended)}, where AC/DC extensions such as FUBM keep converters and "
            "their set-points. These are not modelled: every branch is read as a plain AC line or "
            "transformer."
        )
    if (negative := in_service & (case.branch[:, Branch.RATE_A] < 0)).any():
        yield f"rateA is negative in {_rows('branch', negative)}. Write 0 for no limit."


def _costs(case: Case) -> Iterator[str]:
    if case.gencost is None:
        return
    unused = np.where(cost_entries(case.gencost), 0, case.gencost[:, Cost.FIRST :])
    if (surplus := np.count_nonzero(np.nan_to_num(unused), axis=1) > 0).any():
        yield (
            f"there are more numbers than the count n says in {_rows('gencost', surplus)}. "
            "Those beyond it are ignored: padding belongs at the end of a row, as zeros."
        )
    costs = case.gencost[: len(case.gen)]
    curves = costs[(costs[:, Cost.MODEL] == CostModel.POLYNOMIAL) & (costs[:, Cost.COUNT] >= 3)]
    constants = curves[np.arange(len(curves)), Cost.COUNT + curves[:, Cost.COUNT].astype(int)]
    if not curves[:, Cost.FIRST].any() and constants.any() and (np.abs(constants) < 1).all():
        yield (
            "the cost coefficients seem to be stored constant first: every leading coefficient is "
            "zero and the constants are tiny. They are read highest power first (c2, c1, c0), so "
            "reverse them if these costs are not meant to be linear."
        )

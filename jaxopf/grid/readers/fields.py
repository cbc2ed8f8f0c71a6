"""From the fields of a MATPOWER struct, however they were read, to a Case."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopf.errors import InputError, suggestion
from jaxopf.grid.case import Case
from jaxopf.grid.checks import Origin, as_base_mva, as_costs, as_numbers
from jaxopf.grid.columns import Branch, Gen
from jaxopf.grid.matlab.scanner import Unknown
from jaxopf.grid.readers.branch_shunts import SHUNT_FIELDS, move_branch_shunts

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_DC_LINE_STATUS = 2

# Without these even the power flow would be that of another grid.
_REFUSED = {
    "a DC grid": "busdc branchdc convdc dcbus dcbranch dcconv bus_dc branch_dc source_dc vsc",
    "a three-phase network": "bus3p line3p load3p gen3p xfmr3p buslink",
    "FACTS devices": "svc tcsc ssc",
    "switches": "switch",
    "branch parameters that MATPOWER's format lacks": "branch_r_asym branch_x_asym",
}
_IGNORED = {
    "user-defined constraints": "A l u user_constraints",
    "user-defined costs": "N Cw H fparm user_costs",
    "user-defined variables": "z0 zl zu",
    "reserve requirements": "reserves",
    "interface flow limits": "if",
    "soft limits": "softlims",
    "callback functions": "userfcn",
    "storage units": "storage",
    "candidate branches": "ne_branch",
}
# Tables that are read, or that hold only labels or a solver's results.
_KNOWN = " ".join(
    [
        *_REQUIRED,
        *SHUNT_FIELDS,
        *_IGNORED.values(),
        "gencost dcline dclinecost areas x g dg bus_name gen_name branch_name gentype genfuel",
        "auxiliary_buses",
    ]
).split()


class Loaded(NamedTuple):
    """A case, and what its reader has to warn about."""

    case: Case
    notes: list[str]


def find_struct(variables: Mapping[str, Any], source: str) -> str | None:
    """Returns the name of the variable that holds the case, or None if the tables are loose."""
    structs = [name for name, value in variables.items() if isinstance(value, dict)]
    if "mpc" in structs:
        return "mpc"
    cases = [name for name in structs if any(field in variables[name] for field in _REQUIRED)]
    if len(cases) > 1:
        raise InputError(
            f"{source}: it holds several cases ({', '.join(cases[:5])}). Name the one to use mpc."
        )
    return cases[0] if cases else None


def case_from_fields(
    fields: Mapping[str, Any],
    name: str,
    source: str,
    lines: Mapping[str, Sequence[int]] | None = None,
    loose: bool = False,
) -> Loaded:
    """Builds a case, and accounts for every field that is not part of one.

    Args:
        fields: MATPOWER's `baseMVA`, `bus` and so on.
        name: The case's name, unless a `case_name` field gives one.
        source: What messages cite.
        lines: For each table, the line of each row.
        loose: The fields are separate variables, as in version 1 of the format.
    """
    origin = Origin(source, lines or {})
    _check_fields(fields, source)
    tables = {table: fields[table] for table in ("bus", "gen", "branch")}
    version, notes = _version(fields.get("version", "1" if loose else "2"), origin), []
    if version not in ("1", "2"):
        notes.append(
            f"{source}: the format version is {version[:20]!r}, but only 1 and 2 exist. It is read "
            "as version 2, as in MATPOWER."
        )
    if version == "1":
        # A solved version 1 case has its results where version 2 has more parameters.
        for table, kept, solved in (
            ("gen", len(Gen), (14,)),
            ("branch", Branch.ANGLE_MIN, (15, 17)),
        ):
            values = np.atleast_2d(as_numbers(tables[table], table, origin))
            tables[table] = values[:, :kept] if values.shape[1] in solved else values
    base_mva = as_base_mva(fields["baseMVA"], origin)
    gen = tables["gen"] = np.atleast_2d(as_numbers(tables["gen"], "gen", origin))
    if gen.ndim == 2 and gen.shape[1] > Gen.MBASE:
        # pandapower writes NaN for a machine without a rating. No result depends on mBase.
        gen[np.isnan(gen[:, Gen.MBASE]), Gen.MBASE] = base_mva
    if isinstance(fields.get("case_name"), str):
        name = fields["case_name"]
    flow_limit = fields.get("flow_limit", "apparent")
    tables["auxiliary_buses"] = fields.get("auxiliary_buses", ())
    case = Case(name, base_mva, source=source, lines=lines, flow_limit=flow_limit, **tables)
    if present := _present(fields, SHUNT_FIELDS):
        case, moved = _with_branch_shunts(case, {key: fields[key] for key in present})
        notes += moved
    try:
        case = case.replace(gencost=as_costs(fields.get("gencost"), len(case.gen), origin))
    except InputError as error:
        case = case.replace(cost_fault=str(error))
    return Loaded(case, notes + _unmodelled(fields, origin, loose))


def _with_branch_shunts(case: Case, fields: Mapping[str, Any]) -> Loaded:
    """Takes in the branch conductances that pandapower's `to_mpc` and `to_ppc` write."""
    shunts = {name: as_numbers(value, name, Origin(case.source)) for name, value in fields.items()}
    for name, values in shunts.items():
        if values.size != len(case.branch) or not np.isfinite(values).all():
            raise InputError(
                f"{case.source}: {name} must hold a finite number for each of the "
                f"{len(case.branch)} branches."
            )
    topology, bus, branch = case.topology, case.bus.copy(), case.branch.copy()
    branch[:, Branch.STATUS] = topology.branch_on
    ends = np.column_stack([topology.from_bus, topology.to_bus])
    notes = move_branch_shunts({"baseMVA": case.base_mva, **shunts}, bus, branch, ends, case.source)
    return Loaded(case.replace(bus=bus), notes)


def _check_fields(fields: Mapping[str, Any], source: str) -> None:
    missing = [field for field in _REQUIRED if fields.get(field) is None]
    if len(missing) == len(_REQUIRED):
        for value in fields.values():
            if isinstance(value, Unknown):  # it may well be the case that was meant
                raise value.error(source)
        raise InputError(
            f"{source}: this is not a MATPOWER case: it has no baseMVA, bus, gen or branch."
        )
    if missing:
        others = [str(key) for key in fields if key not in missing]
        alike = [key for key in others if key.lower() == missing[0].lower()]
        hint = "Is it cut short?"
        if alike:
            hint = f"Names are case-sensitive: it has {alike[0]!r}."
        elif missing == ["baseMVA"]:
            hint = "Add the power base of its per-unit values, as in mpc.baseMVA = 100;"
        raise InputError(f"{source}: the case has no {' and no '.join(missing)}. {hint}")
    for feature, names in _REFUSED.items():
        if present := _present(fields, names.split()):
            raise InputError(
                f"{source}: the case has {feature} ({', '.join(present)}), which jaxopf does not "
                "model."
            )


def _version(value: Any, origin: Origin) -> str:
    if not isinstance(value, str):
        value = " ".join(f"{n:g}" for n in as_numbers(value, "version", origin).ravel()[:3])
    return value.strip().removesuffix(".0")


def _present(fields: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    def filled(value: Any) -> bool:
        if isinstance(value, list | tuple | dict):
            return bool(value)
        return value is not None and 0 not in getattr(value, "shape", ())

    return [name for name in names if filled(fields.get(name))]


def _unmodelled(fields: Mapping[str, Any], origin: Origin, loose: bool) -> list[str]:
    notes = [
        f"{origin.source}: {feature} ({', '.join(present)}) are not modelled, and are left out."
        for feature, names in _IGNORED.items()
        if (present := _present(fields, names.split()))
    ]
    if _present(fields, ["dcline"]):
        dcline = np.atleast_2d(as_numbers(fields["dcline"], "dcline", origin))
        if dcline.shape[1] <= _DC_LINE_STATUS or dcline[:, _DC_LINE_STATUS].any():
            notes.append(
                f"{origin.source}: DC lines (dcline) are not modelled, and are left out, as in "
                "MATPOWER without toggle_dcline. Add a transfer to the loads at its ends."
            )
    return notes + unknown_tables(fields, _KNOWN, origin.source, loose)


def unknown_tables(
    fields: Mapping[str, Any], known: Sequence[str], source: str, loose: bool
) -> list[str]:
    """Returns the warning about tables that are left out, if there are any."""

    def is_table(value: Any) -> bool:
        if isinstance(value, Unknown):
            return not loose  # a script's own variables of this kind hold its results
        return isinstance(value, np.ndarray) and value.size > 1

    unknown = [str(name) for name, value in fields.items() if name not in known and is_table(value)]
    if not unknown:
        return []
    hint = suggestion(
        unknown[0], [name for name in ("gencost", "cost", "mwlimits") if name in known]
    )
    return [
        f"{source}: tables that jaxopf does not know are left out: {', '.join(unknown[:10])}.{hint}"
    ]

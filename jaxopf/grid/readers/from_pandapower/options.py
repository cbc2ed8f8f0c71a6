"""The options that `set_user_pf_options` stores in a net. runpp reads them, and runopp does not."""

from typing import Any

# Those that the conversion applies, with pandapower's defaults.
_APPLIED = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
}
# Those that a case cannot hold: the default, and what happens instead.
_NOT_APPLIED = {
    "enforce_q_lims": (
        False,
        "Pass enforce_q_limits=True to power_flow; an OPF always holds them.",
    ),
    "distributed_slack": (False, "The slack alone takes the imbalance."),
    "tdpf": (False, "A line's resistance does not follow its current."),
    "trafo_loading": ("current", "Ratings limit current, as in runopp."),
    "run_control": (False, "No controller acts."),
    "ac": (True, "The power flow is AC."),
    "mode": ("pf", "The power flow is balanced AC."),
}
# These choose how runpp reaches its solution, or serve only an option above.
_HARMLESS = (
    "algorithm init init_vm_pu init_va_degree init_results max_iteration tolerance_mva numba "
    "lightsim2grid recycle use_umfpack permc_spec v_debug only_v_results check_connectivity "
    "copy_constraints_to_ppc delta tdpf_delay_s tdpf_update_r_theta"
)
# These act on loads and generators, where the conversion reads them with `stored_options`.
_OF_ELEMENTS = "voltage_depend_loads enforce_p_lims"


def stored_options(net: Any) -> dict[str, Any]:
    """All that the net stores."""
    return net.get("user_pf_options") or {}


def grid_options(net: Any) -> dict[str, Any]:
    """The stored options that change the model of the branches."""
    stored = stored_options(net)
    return {
        name: stored[name]
        for name in _APPLIED
        if stored.get(name, _APPLIED[name]) != _APPLIED[name]
    }


def option_notes(net: Any, has_costs: bool) -> list[str]:
    """Names each stored option that gives runpp or runopp another answer than the case."""
    notes = []
    known = [*_APPLIED, *_HARMLESS.split(), *_OF_ELEMENTS.split()]
    for name, value in stored_options(net).items():
        default, instead = _NOT_APPLIED.get(name, (None, "jaxopf does not know it."))
        if name not in known and (name not in _NOT_APPLIED or value != default):
            notes.append(f"the stored option {name}={value!r} is not applied. {instead}")
    if has_costs:
        notes += [
            f"the stored option {name}={value!r} is applied as in runpp, and so holds in an OPF "
            "too, where runopp would not read it."
            for name, value in grid_options(net).items()
        ]
    return notes

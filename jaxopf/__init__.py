"""AC optimal power flow by population metaheuristics, on a batched power flow in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

# Names load on first use, so that `jaxopf --help` does not wait for JAX.
_HOMES = {
    "errors": ["InputError", "InputWarning", "StudyError"],
    "grid": ["Case", "load_case", "save_case"],
    "powerflow": ["PowerFlow", "power_flow"],
    "opf.files": ["load_problem"],
    "opf.problem": ["Problem"],
    "search": [
        "Algorithm",
        "Context",
        "minimize",
        "FIWCA",
        "WCA",
        "PSO",
        "FIPS",
        "DE",
        "LSHADE",
        "GWO",
        "TLBO",
        "Jaya",
        "ABC",
        "Evosax",
    ],
    "study.solve": ["solve"],
    "study.result": ["Result", "Status"],
    "study.check": ["Check"],
    "study.verify": ["verify"],
    "study.pareto": ["Front", "pareto"],
    "study.load": ["load_result"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxopf.{module}"), name)
    raise AttributeError(f"module 'jaxopf' has no attribute {name!r}")

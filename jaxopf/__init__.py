"""AC optimal power flow by population metaheuristics, on a batched power flow in JAX."""

import importlib
from typing import Any

# Names load on first use, so that `jaxopf --help` does not wait for JAX.
_HOMES = {
    "errors": ["InputError", "InputWarning"],
    "grid": ["Case", "load_case", "save_case"],
    "powerflow": ["PowerFlow", "power_flow"],
    "opf.problem": ["Problem"],
    "opf.files": ["load_problem"],
    "search": ["FIWCA", "WCA", "Algorithm", "Context", "Minimum", "minimize"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxopf.{module}"), name)
    raise AttributeError(f"module 'jaxopf' has no attribute {name!r}")

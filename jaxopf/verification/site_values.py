"""Sites as people write them, turned into the values of their controls."""

import re
from typing import Any

from jaxopf.errors import InputError, some
from jaxopf.opf.setup import Control

_BRANCH = re.compile(r"\s*(\d+)\s*[-‐-―−]\s*(\d+)(#\d+)?\s*")


def is_branch(value: Any) -> bool:
    """Whether it is a text such as 6-9, or 4-18#2 for one of several circuits."""
    return isinstance(value, str) and bool(_BRANCH.fullmatch(value))


def site_choice(control: Control, value: float | str, place: str) -> int:
    """The place among a control's sites of a bus number, a branch, or a branch's row from 1."""
    if isinstance(value, str):
        spellings: list[Any] = [_BRANCH.sub(form, value) for form in (r"\1-\2\3", r"\2-\1\3")]
        known: list[Any] = list(control.sites)
    else:
        spellings, known = [value], list(control.sites)
        if control.unit == "branch":
            known = [row + 1 for row in control.site_rows]
    for spelling in spellings:
        if spelling in known:
            return known.index(spelling)
    row = "row " if control.unit == "branch" else ""
    given = value if isinstance(value, str) else f"{row}{value:g}"
    sites = some([str(site) for site in control.sites])
    raise InputError(
        f"{place}: {control.name} cannot be {control.unit} {given}. Its choices are {sites}."
    )

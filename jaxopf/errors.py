"""What jaxopf raises and warns with when the fault lies in the user's input."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, name or setting that cannot be used. The message names the place and the cause."""


class InputWarning(UserWarning):
    """Input that is valid, but probably not what was meant or not fully modelled."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Returns " Did you mean ...?" for the known name nearest to a misspelt one, or ""."""
    close = difflib.get_close_matches(name.lower(), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""

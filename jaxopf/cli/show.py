"""`jaxopf show`."""

from typing import Annotated

import typer

from jaxopf.opf.builtin import builtin_text


def command(name: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Print a built-in problem's file, as a starting point for your own."""
    print(builtin_text(name), end="")

"""`jaxopf show`."""

from typing import Annotated

import typer

from jaxopf.cli import common
from jaxopf.opf.reading.builtin import builtin_text


def command(name: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Print a built-in problem's file, as a starting point for your own."""
    common.echo(builtin_text(name).rstrip())

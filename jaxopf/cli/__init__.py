"""The `jaxopf` command. Commands import JAX only when they run, so that help is quick."""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from jaxopf import __version__
from jaxopf.cli import (
    compare,
    listing,
    optimum,
    pareto,
    pf,
    report,
    reproduce,
    show,
    solve,
    sweep,
    verify,
)
from jaxopf.cli.interrupts import heeding_ctrl_c
from jaxopf.errors import InputError, StudyError, out_of_memory

# New objects between two of Python's collections. Importing JAX and tracing make millions that
# live on, which the default of 700 has the collector look through again and again.
COLLECT_EVERY = 200_000

app = typer.Typer(
    help="AC optimal power flow by population metaheuristics.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name, module in {
    "solve": solve,
    "optimum": optimum,
    "pf": pf,
    "verify": verify,
    "compare": compare,
    "sweep": sweep,
    "pareto": pareto,
    "report": report,
    "reproduce": reproduce,
    "list": listing,
    "show": show,
}.items():
    app.command(name, short_help=module.command.__doc__)(module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxopf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Runs a command. Bad input ends in one message and exit status 2."""
    warnings.showwarning = _show_warning
    gc.set_threshold(COLLECT_EVERY)
    atexit.register(gc.freeze)  # spares the last collection, whose memory goes back anyway
    with heeding_ctrl_c():
        try:
            app(prog_name="jaxopf")
        except (InputError, StudyError, OSError) as error:
            _fail(str(error))
        except (MemoryError, RuntimeError, ValueError) as error:
            if not out_of_memory(error):
                raise
            _fail("out of memory. Try a smaller population or fewer replications.")


def _fail(message: str) -> NoReturn:
    print(f"jaxopf: error: {message}", file=sys.stderr, flush=True)
    if "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
        os._exit(2)  # an orderly exit would wait for processes that may be gone
    sys.exit(2)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"jaxopf: warning: {message}", file=sys.stderr)

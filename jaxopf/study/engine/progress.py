"""A progress bar for a terminal's standard error or for a notebook."""

import contextlib
import html
import sys
from collections.abc import Callable, Iterator
from typing import Any

Bar = Callable[[float], Any]  # takes the share that is done


@contextlib.contextmanager
def progress_bar(label: str, wanted: bool | None) -> Iterator[Bar]:
    """`wanted` None shows a bar only where someone is watching."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and wanted is not False:
        yield _notebook_bar(label)
    elif wanted or (wanted is None and sys.stderr.isatty()):
        from rich import console, markup, progress

        columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
        screen = console.Console(stderr=True)
        with progress.Progress(*columns, console=screen, redirect_stdout=False) as bars:
            task = bars.add_task(markup.escape(label), total=1)
            yield lambda done: bars.update(task, completed=done)
    else:
        yield lambda done: None


def _notebook_bar(label: str) -> Bar:
    """Plain HTML, which needs no widget extension and survives in a saved notebook."""
    from IPython.display import HTML, display

    def drawn(done: float) -> HTML:
        return HTML(f'{html.escape(label)} <progress value="{done:.3f}"></progress> {done:.0%}')

    handle = display(drawn(0), display_id=True)
    return lambda done: handle.update(drawn(done))

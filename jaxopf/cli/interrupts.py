"""Makes Ctrl-C end a command cleanly, wherever it lands."""

import _thread
import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

RETRY_SECONDS = 0.05


@contextlib.contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """Sends a Ctrl-C again a little later if it comes where it would be lost or do harm."""
    handler, hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
    if handler is signal.default_int_handler:  # a background job's is ignored, and stays so
        signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = _dropped
    try:
        yield
    finally:
        sys.unraisablehook = hook
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, handler)


def _interrupt(_: int, frame: FrameType | None) -> None:
    """Libraries that are interrupted while they load crash, or go on as if nothing had happened."""
    files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
    if "<frozen importlib._bootstrap>" not in files:
        raise KeyboardInterrupt
    _retry()


def _dropped(unraisable: Any) -> None:
    """Python drops what is raised in JAX's garbage collection hook."""
    if unraisable.exc_type is KeyboardInterrupt:
        _retry()
    else:
        sys.__unraisablehook__(unraisable)


def _retry() -> None:
    timer = threading.Timer(RETRY_SECONDS, _thread.interrupt_main)
    timer.daemon = True
    timer.start()

"""Runs a stage's blocks on every core, in compiled chunks, with progress and checkpoints.

Search i always runs in the same place of the same block, padded if need be with the searches
that would follow. So its result cannot depend on how many others run, where, or after what restart.
"""

import concurrent.futures
import dataclasses
import threading
import time
from collections.abc import Iterator
from typing import Any, Protocol

import jax
import numpy as np

from jaxopf.powerflow.threads import in_background
from jaxopf.study.plan import Records, Study
from jaxopf.study.run import hosts
from jaxopf.study.run.devices import Devices
from jaxopf.study.run.ledger import Ledger
from jaxopf.study.run.progress import Bar
from jaxopf.study.store.checkpoints import Checkpoints

CHUNK_SECONDS = 0.25  # a chunk grows until it takes this long
CHECKPOINT_SECONDS = 10.0  # between checkpoints of a block that is still running
POLL_SECONDS = 0.2


class Stage(Protocol):
    """The search or the polish."""

    name: str
    study: Study
    devices: Devices
    block: int  # searches that a device takes at a time
    threads: int  # groups of blocks that run at once
    most_steps: int

    def inputs(self, searches: np.ndarray) -> Any: ...
    def programs(self, inputs: Any) -> Iterator[Any]: ...  # traces each in turn
    def begin(self, inputs: Any) -> Any: ...
    def advance(self, inputs: Any, state: Any, begin: int, end: int) -> Any: ...
    def progress(self, state: Any, step: int) -> float: ...
    def finish(self, inputs: Any, state: Any) -> Records: ...


def run_stage(stage: Stage, ledger: Ledger, checkpoints: Checkpoints, bar: Bar) -> None:
    """Fills in what the ledger lacks: this host's searches by computing and others' by asking."""
    run = _Run(stage, ledger, checkpoints)
    groups = _groups(stage, ledger)
    pending = iter(groups)
    workers = [in_background(run.work, pending) for _ in groups[: stage.threads]]
    try:
        while True:
            finished, running = concurrent.futures.wait(workers, POLL_SECONDS, "FIRST_EXCEPTION")
            for worker in finished:
                worker.result()
            done, busy = hosts.total([run.searches_done(), len(running)])
            bar(done / stage.study.searches)
            if not busy:
                break
    finally:
        run.stop.set()
        concurrent.futures.wait(workers)
    hosts.exchange(ledger)


def _groups(stage: Stage, ledger: Ledger) -> list[np.ndarray]:
    """The searches of this host's unfinished blocks, with a block for each device in a group."""
    firsts = np.arange(0, stage.study.searches, stage.block)[hosts.share()]
    firsts = np.array([first for first in firsts if not ledger.has(first, stage.block)], int)
    if not len(firsts):
        return []
    firsts = np.pad(firsts, (0, -len(firsts) % len(stage.devices)), mode="edge")
    return list(
        (firsts[:, None] + np.arange(stage.block)).reshape(-1, stage.block * len(stage.devices))
    )


@dataclasses.dataclass
class _Run:
    stage: Stage
    ledger: Ledger
    checkpoints: Checkpoints
    stop: threading.Event = dataclasses.field(default_factory=threading.Event)
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    partial: dict[int, float] = dataclasses.field(default_factory=dict)
    chunk: int = 0  # steps; zero until the programs are compiled

    def searches_done(self) -> float:
        blocks = np.arange(len(self.ledger.done)) // self.stage.block
        mine = np.isin(blocks, np.arange(blocks[-1] + 1)[hosts.share()])
        return float((self.ledger.done & mine).sum() + sum(self.partial.copy().values()))

    def work(self, pending: Iterator[np.ndarray]) -> None:
        for searches in pending:
            inputs = self.stage.inputs(searches)
            with self.lock:
                if not self.chunk and not self.stop.is_set():
                    self._compile(inputs)
            if self.stop.is_set():
                return
            self._run_group(searches, inputs)

    def _compile(self, inputs: Any) -> None:
        """Compiles the stage's programs side by side, so that a search's time is free of that."""
        # Only tracing holds Python's lock, so each program compiles while the next is traced.
        compiling = [in_background(each.lower().compile) for each in self.stage.programs(inputs)]
        for program in compiling:
            program.result()
        self.chunk = 1

    def _run_group(self, searches: np.ndarray, inputs: Any) -> None:
        stage, first = self.stage, int(searches[0])
        saved = started = time.perf_counter()
        state, step = stage.begin(inputs), 0
        if resumed := self.checkpoints.load_running(stage.name, searches, state):
            state, step = stage.devices.split(resumed.state), resumed.step
            started -= resumed.seconds
        while (progress := stage.progress(state, step)) < 1 and step < stage.most_steps:
            self.partial[first] = progress * len(
                np.unique(searches[searches < stage.study.searches])
            )
            before, stopping = time.perf_counter(), self.stop.is_set()
            if stopping or before - saved > CHECKPOINT_SECONDS:
                self.checkpoints.save_running(stage.name, searches, state, step, before - started)
                saved = before
            if stopping:
                return
            chunk = self.chunk
            end = min(step + chunk, stage.most_steps)
            state, step = jax.block_until_ready(stage.advance(inputs, state, step, end)), end
            took = time.perf_counter() - before
            self.chunk = int(np.clip(chunk * CHUNK_SECONDS / took, 1, min(8 * chunk, 2**20)))
        records = stage.finish(inputs, state)
        records["seconds"] = np.full(len(searches), (time.perf_counter() - started) / stage.block)
        wanted = searches < stage.study.searches
        records = {name: values[wanted] for name, values in records.items()}
        with self.lock:
            self.ledger.add(searches[wanted], records)
        self.partial.pop(first, None)
        self.checkpoints.save_finished(stage.name, searches[wanted], records)

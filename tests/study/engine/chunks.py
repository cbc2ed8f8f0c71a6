"""Watches a search's chunks, and breaks one off."""

import pytest

from jaxopf.study.engine import runner
from jaxopf.study.engine.searching import Search


class Chunks(list):
    """The replications and first step of each chunk. `fault` may give an error to raise in one."""

    def fault(self, replications, step):
        return None

    def firsts(self):
        """The step at which each block was first seen."""
        return dict(reversed(self))


def watch(monkeypatch):
    seen, advance = Chunks(), Search.advance

    def spy(self, inputs, state, begin, end):
        replications = tuple(inputs.replication.tolist())
        if error := seen.fault(replications, begin):
            raise error
        seen.append((replications, begin))
        return advance(self, inputs, state, begin, end)

    monkeypatch.setattr(Search, "advance", spy)
    monkeypatch.setattr(runner, "CHUNK_SECONDS", 0)
    monkeypatch.setenv("JAXOPF_THREADS", "1")
    return seen


def interrupt(study, chunks, monkeypatch):
    """Leaves a running checkpoint of the first block at step 3."""
    chunks.fault = lambda _, step: InterruptedError() if step == 3 else None
    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(runner, "CHECKPOINT_SECONDS", 0)
        study()
    del chunks.fault
    chunks.clear()

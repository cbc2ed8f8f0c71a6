"""Counts what a GPU program executes, from the files that XLA dumps when it compiles one.

XLA runs a sequence of thunks. Each kernel, copy or fill is a launch. A conditional, and each test
of a loop whose length XLA does not know, makes the host wait for the device: a synchronisation.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

LAUNCH, WAIT = np.eye(2, dtype=int)  # what each adds to (launches, synchronisations)
LAUNCHED = {"kCustomKernel", "kKernel", "kCopy", "kMemzero", "kMemset32BitValue", "kCustomCall"}


class Thunk(NamedTuple):
    kind: str
    trips: int | None  # of a loop, if XLA knows them
    parts: list[list["Thunk"]]  # a loop's test and body, or a conditional's branches


def read_thunks(dump: Path) -> list[Thunk]:
    """The sequence of the one program in a dump, before runs of it become command buffers."""

    def text(ending: str) -> str:
        (path,) = dump.glob(f"*{ending}.txt")
        return path.read_text()

    known = r'%(\S+) = .* while\(.*"known_trip_count":\{"n":"(\d+)"'
    trips = {name: int(n) for name, n in re.findall(known, text("gpu_after_optimizations"))}
    named = re.findall(r'annotation: "(.*)"\s+thunk_id: (\d+)', text("thunk_metadata"))
    names = {int(number): name for name, number in named}

    program: list[Thunk] = []
    open_parts = {0: program}  # by the indent of their thunks
    for indent, number, kind, label in re.findall(
        r"^( *)(?:(\d+): (\w+)|(\w+):$)", text("thunk_sequence"), re.MULTILINE
    ):
        if kind:
            depth = len(indent)
            open_parts[depth].append(Thunk(kind, trips.get(names.get(int(number), "")), []))
        else:
            # A part's label is two spaces in from its owner, but a test's has no indent.
            owner = depth if label == "condition" else len(indent) - 2
            open_parts[owner][-1].parts.append([])
            open_parts[owner + 4] = open_parts[owner][-1].parts[-1]
    return program


def executed(thunks: list[Thunk], open_trips: int) -> np.ndarray:
    """Launches and synchronisations, if loops of unknown length make `open_trips` passes.

    A conditional counts as its longer branch.
    """
    total = np.zeros(2, int)
    for thunk in thunks:
        parts = [executed(part, open_trips) for part in thunk.parts]
        if thunk.kind in LAUNCHED:
            total += LAUNCH
        elif thunk.kind == "kConditional":
            total += np.max(parts, axis=0) + WAIT
        elif thunk.kind != "kWhile":
            raise ValueError(f"How a thunk of kind {thunk.kind} runs is not known.")
        elif thunk.trips is not None:
            total += thunk.trips * parts[1]
        else:
            total += (open_trips + 1) * (parts[0] + WAIT) + open_trips * parts[1]
    return total


def one_pass(program: list[Thunk], open_trips: int) -> np.ndarray:
    """What one pass of a program's main loop executes, with its test."""
    (loop,) = (thunk for thunk in program if thunk.kind == "kWhile")
    return executed(loop.parts[0] + loop.parts[1], open_trips) + WAIT

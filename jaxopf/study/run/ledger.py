"""The finished lanes of one stage."""

import numpy as np

from jaxopf.study.run.job import Records


class Ledger:
    def __init__(self, lanes: int) -> None:
        self.done = np.zeros(lanes, bool)
        self.records: Records = {}

    def has(self, first: int, count: int) -> bool:
        return bool(self.done[first : first + count].all())

    def add(self, lanes: np.ndarray, records: Records) -> None:
        """Takes the rows of lanes that are wanted and new; a finished lane never changes."""
        new = lanes < len(self.done)
        new[new] = ~self.done[lanes[new]]
        for name, values in records.items():
            if name not in self.records:
                self.records[name] = np.zeros((len(self.done), *values.shape[1:]), values.dtype)
            self.records[name][lanes[new]] = values[new]
        self.done[lanes[new]] = True

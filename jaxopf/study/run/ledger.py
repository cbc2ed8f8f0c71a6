"""The finished searches of one stage."""

import numpy as np

from jaxopf.study.plan import Records


class Ledger:
    def __init__(self, searches: int) -> None:
        self.done = np.zeros(searches, bool)
        self.records: Records = {}

    def add(self, searches: np.ndarray, records: Records) -> None:
        """Takes the rows of searches that are wanted and new; a finished search never changes."""
        new = searches < len(self.done)
        new[new] = ~self.done[searches[new]]
        for name, values in records.items():
            if name not in self.records:
                self.records[name] = np.zeros((len(self.done), *values.shape[1:]), values.dtype)
            self.records[name][searches[new]] = values[new]
        self.done[searches[new]] = True

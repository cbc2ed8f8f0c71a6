"""The change of a generator's power from one period to the next. The first is free."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin


class Ramp(LimitTwin):
    def over_periods(self, controls: dict[str, np.ndarray], gen_p: np.ndarray) -> Iterator[Measure]:
        for ramp in self.given.settings.ramps:
            row, hours = self.given.generator_row(ramp), self.given.hours
            change = np.diff(gen_p[:, [row]], axis=0, prepend=np.nan)
            down = ramp.up if ramp.down is None else ramp.down
            names = [f"ramp of the generator at bus {self.given.generator_labels[row]}"]
            yield Measure("ramp", names, "MW", change, -down * hours, ramp.up * hours)

"""What is valid in a problem's settings, but probably not meant."""

import math
from collections.abc import Iterator

from jaxopf.opf.settings import Settings

MOST_PER_UNIT = 2  # a voltage or a turns ratio beyond this is in percent or kV


def find_oddities(settings: Settings) -> Iterator[str]:
    """A message for each value that seems to be in the wrong unit."""
    ranges: dict[str, list[tuple]] = {
        "limits.voltage": [(band.min, band.max) for band in settings.limits.voltage],
        "taps": [(taps.min, taps.max) for taps in settings.taps],
    }
    for key, pairs in ranges.items():
        for k, pair in enumerate(pairs, 1):
            for side, value in zip(("min", "max"), pair, strict=True):
                if value is not None and MOST_PER_UNIT < value < math.inf:
                    yield f"{key}[{k}].{side} is {value:g}. It is read in p.u., not percent or kV."

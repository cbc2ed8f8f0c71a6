"""Reads the CSV of load and renewable profiles that a problem file names."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxopf.grid.files import read_text


class Profiles(NamedTuple):
    """Columns of equal length, by the names asked for, and the step that timestamps show."""

    columns: dict[str, np.ndarray]
    hours: float | None = None


def read_profiles(path: Path, names: Sequence[str]) -> Profiles:
    """Reads the named columns."""
    rows = list(csv.DictReader(read_text(path).splitlines()))
    return Profiles({name: np.array([float(row[name]) for row in rows]) for name in names})

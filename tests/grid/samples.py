"""A three-bus case as text and as tables, for the tests to vary."""

from pathlib import Path

import numpy as np

TEXT = (Path(__file__).parent / "data" / "three_buses.m").read_text()
TABLES = ("bus", "gen", "branch", "gencost")


def fields():
    return {
        "baseMVA": 100.0,
        "bus": np.array(
            [
                [1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
                [2, 2, 20, 5, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
                [3, 1, 45.5, 15, 0, 2, 1, 1, 0, 110, 1, 1.1, 0.9],
            ]
        ),
        "gen": np.array(
            [[1, 0, 0, 60, -60, 1.02, 100, 1, 120, 0], [2, 30, 0, 40, -40, 1.01, 100, 1, 80, 10]]
        ),
        "branch": np.array(
            [
                [1, 2, 0.01, 0.1, 0.02, 90, 0, 0, 0, 0, 1, -360, 360],
                [2, 3, 0.02, 0.2, 0.04, 90, 0, 0, 0, 0, 1, -360, 360],
                [1, 3, 0.001, 0.25, 0, 70, 0, 0, 0.98, 0, 1, -360, 360],
            ]
        ),
        "gencost": np.array([[2, 0, 0, 3, 0.02, 12, 0], [2, 0, 0, 3, 0.04, 10, 0]]),
    }


def edited(old, new):
    assert old in TEXT
    return TEXT.replace(old, new)


def assert_holds(case, expected=None):
    expected = expected or fields()
    assert case.base_mva == expected["baseMVA"]
    for table in TABLES:
        np.testing.assert_array_equal(getattr(case, table), expected[table], strict=True)

"""Column numbers of MATPOWER's tables, counted from zero."""

from enum import IntEnum

import numpy as np

__all__ = ["Branch", "Bus", "BusType", "Cost", "CostModel", "Gen"]


class Bus(IntEnum):
    NUMBER = 0
    TYPE = 1
    PD = 2
    QD = 3
    GS = 4
    BS = 5
    AREA = 6
    VM = 7
    VA = 8
    BASE_KV = 9
    ZONE = 10
    VMAX = 11
    VMIN = 12


class BusType(IntEnum):
    PQ = 1
    PV = 2
    REFERENCE = 3
    ISOLATED = 4


class Gen(IntEnum):
    BUS = 0
    PG = 1
    QG = 2
    QMAX = 3
    QMIN = 4
    VG = 5
    MBASE = 6
    STATUS = 7
    PMAX = 8
    PMIN = 9


class Branch(IntEnum):
    FROM = 0
    TO = 1
    R = 2
    X = 3
    B = 4
    RATE_A = 5
    RATE_B = 6
    RATE_C = 7
    RATIO = 8
    SHIFT = 9
    STATUS = 10
    ANGLE_MIN = 11
    ANGLE_MAX = 12


class Cost(IntEnum):
    MODEL = 0
    STARTUP = 1
    SHUTDOWN = 2
    COUNT = 3
    FIRST = 4


class CostModel(IntEnum):
    PIECEWISE_LINEAR = 1
    POLYNOMIAL = 2


# What MATPOWER's files call the columns, for messages and for the files that we write.
HEADINGS = {
    table: headings.split()
    for table, headings in {
        "bus": "bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
        "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
        "branch": "from to r x b rateA rateB rateC ratio shift status angmin angmax",
        "gencost": "model startup shutdown n parameters",
    }.items()
}


def turns_ratios(branch: np.ndarray) -> np.ndarray:
    """The ratio column of a branch table, with 1 for the 0 that marks a line."""
    return np.where(branch[:, Branch.RATIO] == 0, 1, branch[:, Branch.RATIO])

"""Search algorithms and their driver. They see a box and a function, never a grid."""

from jaxopf.search.algorithm import Algorithm, Context
from jaxopf.search.minimize import Minimum, minimize
from jaxopf.search.water_cycle import FIWCA, WCA

__all__ = ["FIWCA", "WCA", "Algorithm", "Context", "Minimum", "minimize"]

"""Search algorithms and their driver. They see a box and a function, never a grid."""

from jaxopf.search.algorithm import Algorithm, Context
from jaxopf.search.bee_colony import ABC
from jaxopf.search.differential_evolution import DE
from jaxopf.search.evosax_adapter import Evosax
from jaxopf.search.grey_wolf import GWO
from jaxopf.search.jaya import Jaya
from jaxopf.search.lshade import LSHADE
from jaxopf.search.minimize import minimize
from jaxopf.search.particle_swarm import FIPS, PSO
from jaxopf.search.teaching_learning import TLBO
from jaxopf.search.water_cycle import FIWCA, WCA

__all__ = [
    "ABC",
    "DE",
    "FIPS",
    "FIWCA",
    "GWO",
    "LSHADE",
    "PSO",
    "TLBO",
    "WCA",
    "Algorithm",
    "Context",
    "Evosax",
    "Jaya",
    "minimize",
]

"""Converting a pandapower net.

One case serves for runpp and runopp. Its grid and present state are runpp's, and its limits, costs
and controllable elements are runopp's. Where it cannot agree with both, a note says so.
"""

from jaxopf.grid.readers.from_pandapower.net import convert_net

__all__ = ["convert_net"]

"""Methods that use the equations themselves: the interior-point method and the lower bound."""

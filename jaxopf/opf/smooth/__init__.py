"""A problem as a gradient method needs it: smooth, and held between the jumps of its costs."""

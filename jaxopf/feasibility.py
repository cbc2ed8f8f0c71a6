"""What counts as feasible, for the search, the problem and the independent check alike."""

FEASIBLE = 1e-6  # p.u., or radians: the largest violation of a feasible point
# A search presses against whatever it is allowed. Keeping to half of that leaves room for the
# rounding of whichever solver checks the point afterwards.
ACCEPTED = FEASIBLE / 2

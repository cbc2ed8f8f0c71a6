"""Studies: replications, devices, checkpoints, results, statistics and the independent check."""

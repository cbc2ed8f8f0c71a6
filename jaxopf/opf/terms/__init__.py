"""One file for each cost term. Each has a twin of the same name in `check.terms`."""

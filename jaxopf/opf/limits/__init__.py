"""One file for each kind of limit. Each has a twin of the same name in `check.limits`."""

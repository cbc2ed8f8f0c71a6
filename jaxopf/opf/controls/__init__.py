"""One file for each kind of control. Each has a twin of the same name in `check.controls`."""

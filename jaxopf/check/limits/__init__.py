"""The twin of each file in `opf.limits`."""

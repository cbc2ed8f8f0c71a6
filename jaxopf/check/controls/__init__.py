"""The twin of each file in `opf.controls`."""

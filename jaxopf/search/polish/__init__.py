"""The gradient polish that can follow a search."""

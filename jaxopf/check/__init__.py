"""The independent check: NumPy and SciPy, with a twin of every feature."""

"""The built-in algorithms, one file for each family."""

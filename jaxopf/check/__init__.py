"""The independent check: NumPy and SciPy, with a twin of every feature.

It imports nothing of JAX, of the batched power flow or of `opf`. Of a problem it reads only the
case, the file's tables, the profiles, and the names and order of the controls and figures.
"""

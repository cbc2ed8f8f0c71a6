"""`python -m jaxopf`."""

from jaxopf.cli import main

main()

"""`python -m jaxopf`."""

from jaxopf.cli import main

if __name__ == "__main__":
    main()

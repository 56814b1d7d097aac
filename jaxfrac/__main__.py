"""`python -m jaxfrac` is the `jaxfrac` command."""

from jaxfrac._cli import main

if __name__ == "__main__":
    main()

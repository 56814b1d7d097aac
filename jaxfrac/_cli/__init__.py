"""The `jaxfrac` command. Each subcommand imports JAX only when it runs."""

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    from jaxfrac._cli.app import run

    run(arguments)

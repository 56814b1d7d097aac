"""What a user describes, and its checks."""

from jaxfrac._problem.signals import Pulse, Series

__all__ = ["Pulse", "Series"]

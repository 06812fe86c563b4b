"""The catalogue, and models and results in files."""

from .catalogue import catalogue, load

__all__ = ["catalogue", "load"]

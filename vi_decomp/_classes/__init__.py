"""Problem classes built on the public interface."""

from .path_generation import PathGeneration
from .traffic import Traffic, bpr

__all__ = ["PathGeneration", "Traffic", "bpr"]

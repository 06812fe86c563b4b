"""Decompositions: methods that turn one VI into smaller VIs, which any solver solves."""

from .dantzig_wolfe import DantzigWolfe
from .master import master_problem

__all__ = ["DantzigWolfe", "master_problem"]

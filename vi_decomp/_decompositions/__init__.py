"""Decompositions: methods that turn one VI into smaller VIs, which any solver solves."""

from .dantzig_wolfe import DantzigWolfe
from .master import master_problem
from .schur import Schur

__all__ = ["DantzigWolfe", "Schur", "master_problem"]

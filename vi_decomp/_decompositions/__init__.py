"""Decompositions: methods that turn one VI into smaller VIs, which any solver solves."""

from .admm import ADMM
from .benders import Benders
from .cobweb_decomposition import CobwebDecomposition
from .dantzig_wolfe import DantzigWolfe
from .demand_supply import DemandSupply
from .gdl_decomposition import GDLDecomposition
from .lan_fuller import LanFuller
from .master import master_problem
from .measures import measures
from .partitionable import Partitionable
from .schur import Schur
from .sequential import Sequential
from .simplicial import Simplicial

__all__ = [
    "ADMM",
    "Benders",
    "CobwebDecomposition",
    "DantzigWolfe",
    "DemandSupply",
    "GDLDecomposition",
    "LanFuller",
    "Partitionable",
    "Schur",
    "Sequential",
    "Simplicial",
    "master_problem",
    "measures",
]

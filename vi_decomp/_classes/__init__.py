"""Problem classes built on the public interface."""

from .._decompositions.progressive_hedging import ProgressiveHedging
from .game import Game, Player
from .nonlinear_supply import NonlinearSupply
from .path_generation import PathGeneration
from .spatial_price import SpatialPrice
from .split import Split
from .traffic import Traffic, bpr
from .two_stage import TwoStageMarket

__all__ = [
    "Game",
    "NonlinearSupply",
    "PathGeneration",
    "Player",
    "ProgressiveHedging",
    "SpatialPrice",
    "Split",
    "Traffic",
    "TwoStageMarket",
    "bpr",
]

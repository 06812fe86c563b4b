"""The primal-dual interior point, in parts that `schur` shares."""

from .method import InteriorPoint

__all__ = ["InteriorPoint"]

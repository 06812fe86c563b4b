"""Plots from results."""

__all__: list[str] = []

"""Derivatives of equilibria."""

__all__: list[str] = []

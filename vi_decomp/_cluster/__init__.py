"""Blocks in other processes and on other machines."""

__all__: list[str] = []

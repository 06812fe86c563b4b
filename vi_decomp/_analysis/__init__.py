"""Comparisons, diagnostics and hypothesis tests."""

__all__: list[str] = []

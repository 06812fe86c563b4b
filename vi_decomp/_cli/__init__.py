"""The `vi-decomp` command."""

"""The one exception for malformed input."""

import difflib
from collections.abc import Iterable


class ModelError(ValueError):
    """Malformed input. The message names the region, row or argument at fault."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' where a known name is close to `name`, else ''."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def listing(names: Iterable[str], most: int = 6) -> str:
    """The first few names, and a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest

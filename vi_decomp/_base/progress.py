"""Live progress on standard error."""

import shutil
import sys
from typing import Any


def progress_bar(wanted: bool | None, total: int | None = None, done: int = 0, **looks: Any) -> Any:
    """A tqdm bar, shown if `wanted`, or by default in a terminal or a notebook."""
    from tqdm import tqdm

    if wanted is None:
        wanted = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    columns, lines = shutil.get_terminal_size()  # tqdm draws nothing on a terminal that reports no size
    looks = {"unit": "run", "ncols": columns - 1, "nrows": lines} | looks
    return tqdm(total=total, initial=done, disable=not wanted, leave=False, **looks)

"""The record of a run's iterations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from .result import Iteration

_MOST_NUMBERS = 20_000_000


class History(Sequence[Iteration]):
    """Reads like a tuple. An early iterate, which cannot be the last, is certified only when it is read."""

    def __init__(self, records: Iterable[Iteration] = ()) -> None:
        self._records: list[Iteration | Callable[[], Iteration]] = list(records)
        self._stored = 0

    def has_room(self, numbers: int) -> bool:
        return self._stored + numbers <= _MOST_NUMBERS

    def add(self, record: Iteration) -> None:
        self._stored += sum(getattr(part, "size", 0) for part in (record.x, record.q, record.p, record.beta))
        self._records.append(
            record if self.has_room(0) else replace(record, x=None, q=None, p=None, beta=None)
        )

    def defer(self, make: Callable[[], Iteration], numbers: int) -> None:
        self._stored += numbers
        self._records.append(make)

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[k] for k in range(len(self))[index])
        if callable(record := self._records[index]):
            self._records[index] = record()
        return self._records[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (tuple(self),)

    def __repr__(self) -> str:
        return repr(tuple(self))

"""The record of a run's iterations."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._certificate.certificate import admissible, measure
from .._forms.problem import Point, Problem
from .result import Iteration, with_error_on_demand

_MOST_NUMBERS = 20_000_000
# Once the history is full, it still keeps a cheap step's iterate whenever the run has grown by this factor.
_SPACING = 1.5
_LARGEST_EARLY = 1_000_000  # numbers. Larger early iterates would fill the history long before the end
_ARRAYS = ("x", "q", "p", "beta")

Later = Callable[[], Iteration]


class Entry(NamedTuple):
    """The fields of an `Iteration` that cost nothing to find."""

    iteration: int
    step: float
    seconds: float
    info: Mapping[str, Any]
    own: Mapping[str, Array]
    evaluations: Mapping[str, int]


def describe(problem: Problem, entry: Entry, point: Point, error: float) -> Iteration:
    with np.errstate(all="ignore"):
        outputs = problem.outputs(point)
    shown: dict[str, Any] = {name: outputs.get(name) for name in _ARRAYS}
    return Iteration(error=error, **entry._asdict(), **shown)


def describe_later(
    problem: Problem, entry: Entry, find_point: Callable[[], Point], jacobian: bool
) -> Iteration:
    """The record of a point that has no certificate. It gets one when its error is read."""
    with np.errstate(all="ignore"):
        own = find_point()
        point = admissible(problem.form, own)

    def find_error() -> float:
        with np.errstate(all="ignore"):
            return measure(problem.form, point, jacobian=jacobian).error

    shown = Point(own.z, point.y if own.y is None else own.y)
    return with_error_on_demand(describe(problem, entry, shown, np.nan), find_error)


def _count_numbers(value: Any) -> int:
    if isinstance(value, Mapping):
        value = list(value.values())
    return sum(map(_count_numbers, value)) if isinstance(value, list | tuple) else getattr(value, "size", 0)


class History(Sequence[Iteration]):
    """Reads like a tuple. An iterate that could not be the last is certified only when it is read."""

    def __init__(
        self,
        records: Iterable[Iteration] = (),
        start: Iteration | Later | None = None,
        problem: Problem | None = None,
    ) -> None:
        self.problem = problem  # as it was run, whatever edits have followed
        self._records: list[Iteration | Later] = list(records)
        self._start = start
        self._stored = 0
        self._last_kept = 0  # the last iteration whose arrays were kept
        self.last_entry = Entry(0, np.nan, 0.0, {}, {}, {})  # of the last record that was deferred

    @property
    def start(self) -> Iteration | None:
        if callable(self._start):
            self._start = self._start()
        return self._start

    def has_room(self, numbers: int) -> bool:
        return self._stored + numbers <= _MOST_NUMBERS

    def add(self, record: Iteration) -> None:
        parts = [*(getattr(record, name) for name in _ARRAYS), *record.own.values()]
        self._stored += sum(map(_count_numbers, parts))
        if self.has_room(0):
            self._last_kept = record.iteration
        else:
            record = replace(record, x=None, q=None, p=None, beta=None, own={})
        self._records.append(record)

    def defer(self, entry: Entry, make: Later, numbers: int, is_cheap: bool) -> bool:
        """Add the record that `make` gives from so many `numbers`, or for lack of room one with no error."""
        self.last_entry = entry
        is_due = self.has_room(numbers) or entry.iteration >= _SPACING * self._last_kept
        is_kept = is_due and (is_cheap or numbers <= _LARGEST_EARLY)
        if is_kept:
            self._stored += numbers
            self._last_kept = entry.iteration
            self._records.append(make)
        else:
            self._records.append(Iteration(error=np.nan, **entry._replace(own={})._asdict()))
        return is_kept

    def replace_last(self, record: Iteration) -> None:
        self._records[-1] = record

    def add_notes(self, notes: Mapping[str, Any]) -> None:
        """Add to the `info` of the last record."""
        record = self[-1]
        self._records[-1] = replace(record, info={**record.info, **notes})

    def uncertified(self) -> Iterator[Iteration]:
        """The records, whose errors cost nothing unless they are read."""
        return map(self._record, range(len(self)))

    def _record(self, index: int) -> Iteration:
        record = self._records[index]
        if callable(record):
            record = self._records[index] = record()
        return record

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[k] for k in range(len(self))[index])
        record = self._record(index)
        record.error  # noqa: B018 (found now, so that `vars` shows it)
        return record

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (tuple(self), self.start)

    def __repr__(self) -> str:
        return repr(tuple(self))

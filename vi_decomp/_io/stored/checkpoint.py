"""Checkpoints: enough of a run to take it up again, in the archive format of saved results."""

import dataclasses
import os
import re
import time
import warnings
from typing import Any

import numpy as np

from ..._base.edits import refresh
from ..._base.errors import ModelError
from ..._driver import Iteration, Step
from ..._driver.loop import Loop
from ..._driver.method import Method, name_of
from ..._driver.parts import EarlierRun
from ..._driver.step import HeldStep
from ..._forms import Point, Problem
from ..destinations import REMOVE_IT, write_failure
from . import migrations
from .archive import check_archive_destination, damaged, read_archive, write_archive
from .fingerprint import fingerprint

KIND = "checkpoint"
VERSION = 3
_WORK_PER_SAVE = 4  # times as long as the save took, so that saving takes a fifth of the run
_NEGLIGIBLE_SECONDS = 0.05
_FEW_ITERATIONS = 1000  # beyond these, even quick saves add up
FilePath = str | os.PathLike[str]


def _model_digest(problem: Problem) -> str:
    if hasattr(problem, "fingerprint"):  # its data stay with its owners
        return problem.fingerprint()
    ends = [own.stop for own in getattr(problem, "variable_slices", ())]
    return fingerprint(problem.form, np.array(ends))


def _options(method: Method) -> dict[str, str]:
    shown = {option.name: repr(getattr(method, option.name)) for option in dataclasses.fields(method)}
    return {name: re.sub(r" at 0x\w+", "", text) for name, text in shown.items()}


def check_destination(path: FilePath) -> None:
    """Refuse a path that cannot be written, or that holds anything but a checkpoint."""
    check_archive_destination(path, KIND, VERSION, REMOVE_IT)


def _check_same_model(path: FilePath, digest: str) -> None:
    """Another model's run may be all that is left of hours of work."""
    if os.path.exists(path) and os.path.getsize(path):
        saved = read_archive(path, KIND, VERSION)[1]
        if not isinstance(saved, dict) or saved.get("model") != digest:
            raise ModelError(f"this checkpoint would replace {path}, which is of another model; {REMOVE_IT}")


class Checkpointer:
    """Saves after each iteration, or less often where that would take over a fifth of the time.

    A write that fails leaves the last checkpoint as it was. The run goes on, and so do the attempts.
    """

    def __init__(self, path: FilePath, problem: Problem, method: Method) -> None:
        self._path = path
        self._due = 0.0
        self._is_failing = False
        digest = _model_digest(problem)
        self._header: dict[str, Any] = {
            "model": digest,
            "method": name_of(method),
            "options": _options(method),
        }
        _check_same_model(path, digest)

    def __call__(self, loop: Loop, step: Step | HeldStep, record: Iteration) -> None:
        began = time.perf_counter()
        run = loop.run
        if began < self._due and record.error > run.tol and record.iteration < loop.max_iter:
            return
        state = run.state_at(step)
        point = loop.last[0] if isinstance(step, Step) and loop.last else None
        history = [
            (past.iteration, past.error, past.step, past.seconds, _numbers(past.info))
            for past in loop.history
        ]
        progress = {"history": history, "traffic": run.traffic, "solver_seconds": run.seconds_in_solvers}
        self._write(self._header | progress | {"start": run.start, "state": state, "point": point})
        spent = time.perf_counter() - began
        is_cheap = spent <= _NEGLIGIBLE_SECONDS and record.iteration <= _FEW_ITERATIONS
        self._due = 0.0 if is_cheap else time.perf_counter() + _WORK_PER_SAVE * spent

    def _write(self, tree: dict[str, Any]) -> None:
        try:
            write_archive(self._path, KIND, VERSION, tree)
        except (OSError, ModelError) as error:
            if not self._is_failing:
                warnings.warn(f"{write_failure(self._path, error)}; the run goes on unsaved", stacklevel=2)
            self._is_failing = True
        else:
            self._is_failing = False


def _numbers(info: Any) -> dict[str, Any]:
    return {name: value for name, value in info.items() if isinstance(value, int | float | str | np.number)}


def in_saved_blocks(path: FilePath, problem: Any) -> Any:
    """Checkpoints up to version 2 have the blocks of the full search, also where a quicker one now serves."""
    refresh(problem)
    searched_in_full = getattr(problem, "searched_in_full", None)
    if searched_in_full is None:
        return problem
    version, saved = read_archive(path, KIND, VERSION)
    is_other = version < VERSION and isinstance(saved, dict) and saved.get("model") != _model_digest(problem)
    return searched_in_full() if is_other else problem


def read_checkpoint(path: FilePath, problem: Problem, method: Method) -> EarlierRun:
    """Where the checkpoint left off. A method that saves no state starts from the saved point."""
    version, saved = read_archive(path, KIND, VERSION)
    try:
        _check_same_run(path, saved, problem, method, version)
        if version < VERSION and saved["state"] is not None:
            saved["state"] = migrations.checkpoint_state(
                saved["state"], method, len(getattr(problem, "h", ()))
            )
        return _earlier_run(path, saved, problem)
    except ModelError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        raise damaged(path, KIND) from None


def _check_same_run(
    path: FilePath, saved: dict[str, Any], problem: Problem, method: Method, version: int
) -> None:
    if saved["model"] != _model_digest(problem):
        raise ModelError(f"{path} is a checkpoint of another model")
    if saved["method"] != name_of(method):
        raise ModelError(f"{path} is a checkpoint of {saved['method']}, not of {name_of(method)}")
    options = _options(method)
    for name, text in saved["options"].items():
        now = options.get(name, text)
        if now != text and not (version < VERSION and migrations.is_same_option(name, text, now)):
            raise ModelError(f"{path} was made with {name}={text}, not {options[name]}")


def _earlier_run(path: FilePath, saved: dict[str, Any], problem: Problem) -> EarlierRun:
    state = saved["state"]
    messages, size = map(int, saved["traffic"])
    history = [Iteration(*past) for past in saved["history"]]
    if not history:
        raise ValueError("no iterations")
    return EarlierRun(
        start=_point(saved["point"] if state is None else saved["start"], problem),
        state=None if state is None else _SavedState(path, state),
        history=history,
        point=_point(saved["point"], problem),
        traffic=(messages, size),
        solver_seconds=float(saved["solver_seconds"]),
    )


def _point(saved: Any, problem: Problem) -> Point | None:
    if saved is None:
        return None
    point = Point(*saved)
    if point.z.shape != problem.blank_point(None).z.shape:
        raise ValueError("not a point of this problem")
    return point


class _SavedState(dict[str, Any]):
    """What a method saved. If it asks for a part that is not there, the file is at fault."""

    def __init__(self, path: FilePath, state: dict[str, Any]) -> None:
        super().__init__(state)
        self._path = path

    def __missing__(self, key: str) -> Any:
        raise damaged(self._path, KIND)

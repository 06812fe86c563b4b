"""The one loop: limits, non-finite values, certificates, history, callbacks and Ctrl-C."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base import clock
from .._base.arrays import Array, join, largest
from .._base.tally import ACTIVE_TALLY, COUNTED, Tally
from .._certificate.certificate import FAILED, Certificate, admissible
from .._certificate.judge import LocalJudge
from .._forms.problem import Point, Problem
from .diagnosis import ALLOWANCE, Allowance, Verdict, diagnose
from .history import Entry, History, describe, describe_later
from .method import Method, as_method, check_takes, name_of
from .parts import EarlierRun, Parts
from .result import Iteration, Result, Status
from .run import ACTIVE_RUN, FINEST_INNER_TOL, Run, SubproblemResult
from .screen import Screen
from .step import EarlyStep, HeldStep, Step, Stop

_RUNAWAY = 1e40  # growth over the first iterates that counts as divergence
_FIRST_STEPS = 2  # the very first may be 0 but for rounding
_SUSPICION = 100  # iterations after which a run that is still far off has its model checked
_FAR_OFF = 0.1  # errors beyond this say little
_NEAR_MISS = 1e3  # times the tolerance; a run that comes so near has no need of a diagnosis
_FEASIBLE = 1e-10  # below this, feasibility no longer tells points apart
_CLOSING = 0.4  # seconds past the time limit in which the last point may still be given multipliers
_GAVE_UP = (Status.STALLED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)
_MAY_BE_THE_MODEL = (Status.STALLED, Status.DIVERGED, Status.ITERATION_LIMIT)


class Loop:
    """One run of one method. Its time counts from `began`, or from now."""

    def __init__(
        self, method: Method, run: Run, max_iter: int, parts: Parts, began: float | None = None
    ) -> None:
        self.method = method
        self.run = run
        self.max_iter = max_iter
        self.observers = parts.observers
        self._callback = parts.callback
        self._holders = parts.holders
        earlier = parts.earlier
        has_start = earlier is None and parts.holders is None
        # Records are made when they are read, and by then the user may have edited the problem.
        self._problem_as_run = copy.copy(run.problem)
        start = (
            partial(_start_record, self._problem_as_run, run.start, method.uses_jacobian)
            if has_start
            else None
        )
        self.history = History(earlier.history if earlier else (), start, self._problem_as_run)
        self._resumed_at = earlier.point if earlier else None
        self._began = time.perf_counter() if began is None else began
        if self.history:
            self._began -= self.history[-1].seconds
        self.last: tuple[Point, Certificate] | None = None
        self._best: tuple[Point, Certificate] | None = None
        self._unjudged: Callable[[], Point] | None = None  # the last iterate, if it has no certificate yet
        self._passed_over: Callable[[], Point] | None = None  # the last early one, if the history holds it
        self._first_size = 0.0
        self._last_z = None if run.start is None else run.start.z
        self._was_cheap = False  # the last step
        self._step_deadline = clock.Deadline(run.deadline)
        self._screen = Screen(run.tol)
        self._tally: Tally | None = None  # a subproblem's calls are counted by the run that it is part of

    def drive(self, outermost: bool = False) -> Result:
        """Only the outermost run looks for a proof that there is no solution."""
        token = ALLOWANCE.set(Allowance(self._began, self.run.deadline if outermost else -np.inf))
        try:
            return self._drive(outermost)
        finally:
            ALLOWANCE.reset(token)

    def _drive(self, outermost: bool) -> Result:
        run = self.run
        if outermost:
            self._tally = Tally(() if self._holders else _stand_for_F(run.problem, self.method))
        with np.errstate(all="ignore"):
            status, message = self._iterate_until_stopped(outermost)
            point, certificate = self._final(status)
            if run.notes and self.history:
                self.history.add_notes(run.notes)
            error = certificate.error
            if status in _GAVE_UP and error <= run.tol:
                status = Status.SOLVED
                message = f"the certificate's error is {error:.1e}; {message}"
            elif status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT) and self.last and outermost:
                message += f"; the error is {error:.1e}"
            if outermost and self._needs_diagnosis(status, error):
                status, message = self._diagnosed(point) or (status, message)
            return self._result(status, message, point, certificate, outermost)

    def _iterate_until_stopped(self, outermost: bool) -> tuple[Status, str]:
        token = ACTIVE_RUN.set(self.run)
        try:
            return self._iterate(outermost)
        except Stop as stop:
            return stop.status, stop.message
        except clock.OutOfTime:
            return Status.TIME_LIMIT, "out of time"
        except KeyboardInterrupt:
            if not outermost:
                raise
            return Status.INTERRUPTED, "interrupted; this is the run so far"
        finally:
            ACTIVE_RUN.reset(token)

    def _result(
        self, status: Status, message: str, point: Point, certificate: Certificate, outermost: bool
    ) -> Result:
        run = self.run
        name = name_of(self.method)
        outputs = (self._holders or run.problem).outputs(point)
        seconds = self._elapsed()
        messages, size = run.traffic
        if run.ran:
            kinds = dict.fromkeys(run.ran)
            attempts = f", in {len(run.ran)} attempts" if len(run.ran) > len(kinds) else ""
            message += f" ({name} ran {', then '.join(kinds)}{attempts})"
        if run.handed_to:
            message += f" (subproblems were handed over to {', '.join(run.handed_to)})"
        is_interior = (run.first_method or self.method).is_interior
        kind = Result if outermost else partial(SubproblemResult, is_interior=is_interior)
        assert point.y is not None
        return kind(
            status=status,
            message=message,
            method=name,
            iterations=len(self.history),
            certificate=certificate,
            history=self.history,
            z=point.z,
            y=point.y,
            outputs=outputs,
            seconds=seconds,
            solver_seconds=run.seconds_in_solvers or seconds,
            messages=messages,
            bytes=size,
            ran=(*(run.ran or [name]), *run.handed_to),
            problem=run.problem,
            evaluations=self._evaluations(),
        )

    def _iterate(self, outermost: bool) -> tuple[Status, str]:
        run = self.run
        steps = self.method.steps(run.problem, run)
        if self._resumed_at is not None and self._passes(self._accept(self._resumed_at)[1].error):
            return Status.SOLVED, "the checkpoint was already at a solution"
        while len(self.history) < self.max_iter:
            if run.seconds_left <= 0:
                return Status.TIME_LIMIT, "out of time"
            step = self._next(steps)
            if step is None:
                return Status.STALLED, f"the method has no further step, at error {run.error:.1e}"
            record = self._record_held(step) if isinstance(step, HeldStep) else self._record(step)
            if record is None:
                if self._callback and _means_stop(self._callback(self._uncertified())):
                    return Status.INTERRUPTED, "the callback asked to stop"
                continue
            run.error = record.error
            self.history.add(record)
            for observer in self.observers:
                observer(self, step, record)
            is_asked_to_stop = self._callback and _means_stop(self._callback(record))
            if self._passes(record.error) and step.settled:
                return Status.SOLVED, f"the certificate's error is {record.error:.1e}, within {run.tol:g}"
            if is_asked_to_stop:
                return Status.INTERRUPTED, "the callback asked to stop"
            is_suspect = outermost and len(self.history) == _SUSPICION and record.error > _FAR_OFF
            # An interior point stops by itself once it is stuck, and a large model may need so many steps.
            is_suspect = is_suspect and "mu" not in record.info
            if is_suspect and self._needs_diagnosis(Status.ITERATION_LIMIT, record.error):
                verdict = self._diagnosed(self._final(Status.ITERATION_LIMIT)[0])
                if verdict:
                    return verdict
        return Status.ITERATION_LIMIT, f"stopped after {self.max_iter} iterations"

    def _next(self, steps: Iterator[Step | HeldStep]) -> Step | HeldStep | None:
        with self._step_deadline:
            if self._tally is None:
                return next(steps, None)
            token = ACTIVE_TALLY.set(self._tally)
            try:
                return next(steps, None)
            finally:
                ACTIVE_TALLY.reset(token)

    def _passes(self, error: float) -> bool:
        """With a tolerance of 0, not even an exact solution ends the run."""
        return error <= self.run.tol and self.run.tol > 0

    def _record(self, step: Step) -> Iteration | None:
        """The step's record, or None if it went into the history uncertified."""
        z = np.array(step.z, dtype=float)  # a method may go on to change its own in place
        size = self._checked_size(z, step.y)
        point = Point(z, step.y)
        entry = self._entry(step, _distance(z, self._last_z), step.own)
        self._last_z = z
        finished = partial(step.complete, point) if isinstance(step, EarlyStep) else lambda: point
        self._was_cheap = step.is_cheap
        if step.is_cheap:
            can_wait = not self._screen.may_pass(entry.iteration, entry.step, size)
        else:
            can_wait = step.is_early and not self._callback
        if can_wait and not self.observers:
            self._unjudged = finished
            self._local_judge.note_sizes(point)
            numbers = len(z) * (1 + len(step.own)) + (0 if step.y is None else len(step.y))
            later = partial(describe_later, self._problem_as_run, entry, finished, self.method.uses_jacobian)
            is_kept = self.history.defer(entry, later, numbers, step.is_cheap)
            self._passed_over = finished if is_kept and not step.is_cheap else None
            return None
        point = finished()
        certificate = self._accept(point)[1]
        if step.is_cheap and not can_wait:
            self._screen.learn(entry.iteration, certificate.error)
        return self._described(entry._replace(seconds=self._elapsed()), point)

    def _described(self, entry: Entry, own: Point) -> Iteration:
        """The record of the iterate that was last judged. Its error may be that of a rounding of it."""
        assert self.last is not None
        judged, certificate = self.last
        if self._holders:
            return describe(self.run.problem, entry, judged, certificate.error)
        form = self.run.problem.form
        own = Point(own.z, judged.y if own.y is None else own.y)
        if certificate.error <= self.run.tol and np.any(join(admissible(form, own)) != join(judged)):
            entry = entry._replace(info={**entry.info, "rounded": True})
        return describe(self.run.problem, entry, own, certificate.error)

    def _uncertified(self) -> Iteration:
        """The last step's record with its arrays, whether or not the history had room for them."""
        assert self._unjudged is not None
        return describe_later(
            self.run.problem, self.history.last_entry, self._unjudged, self.method.uses_jacobian
        )

    def _checked_size(self, z: Array, y: Array | None) -> float:
        size = largest(z)
        if not math.isfinite(size) or (y is not None and not np.isfinite(y).all()):
            raise Stop("the iterate is no longer finite", Status.DIVERGED)
        if len(self.history) < _FIRST_STEPS or not self._first_size:
            self._first_size = max(self._first_size, size)
        if size > _RUNAWAY * self._first_size and self.run.tests_stalls:
            raise Stop(f"the iterates grew from {self._first_size:.1e} to {size:.1e}", Status.DIVERGED)
        return size

    def _entry(self, step: Step | HeldStep, length: float, own: Mapping[str, Array]) -> Entry:
        notes = self.run.notes
        info = {**step.info, **notes} if notes else step.info
        notes.clear()
        return Entry(len(self.history) + 1, length, self._elapsed(), info, own, self._evaluations())

    def _evaluations(self) -> dict[str, int]:
        return {} if self._tally is None else self._tally.counts.copy()

    def _record_held(self, step: HeldStep) -> Iteration:
        self._unjudged = partial(self._holders.point_of, step) if self._holders else step.gather
        error = step.certificate.error
        if self._passes(error) and step.settled:
            error = self._accept(self._unjudged())[1].error
        return Iteration(error=error, beta=step.beta, **self._entry(step, np.nan, {})._asdict())

    @cached_property
    def _local_judge(self) -> LocalJudge:
        return LocalJudge(self.run.problem.form, self.run.tol, self.run.start, self.method.uses_jacobian)

    def _accept(self, point: Point) -> tuple[Point, Certificate]:
        if self._holders:
            self.last = self._holders.judge(point)
        else:
            with clock.Deadline(self.run.deadline + _CLOSING):
                self.last = self._local_judge(point)
        self._unjudged = None
        if self._best is None or _badness(self.last[1]) < _badness(self._best[1]):
            self._best = self.last
        return self.last

    def _elapsed(self) -> float:
        return time.perf_counter() - self._began

    def _final(self, status: Status) -> tuple[Point, Certificate]:
        """The last iterate, or the best one of a run that stalled."""
        try:
            if status is Status.STALLED:  # the steps that were judged may be the unlucky ones
                self._unjudged = self._unjudged or self._passed_over
            if self._unjudged is not None and status is not Status.BLOCK_FAILED:
                point = self._unjudged()
                self._accept(point)
                if self._was_cheap:
                    self.history.replace_last(self._described(self.history.last_entry, point))
        except Stop:
            pass
        chosen = self._best if status is Status.STALLED else self.last
        return chosen or (self.run.problem.blank_point(self.run.start), FAILED)

    def _needs_diagnosis(self, status: Status, error: float) -> bool:
        """Not where the user asked for a number of steps, nor where it would cost more than they did."""
        if self.run.tol == 0 or (self._was_cheap and status is Status.ITERATION_LIMIT):
            return False
        return status in _MAY_BE_THE_MODEL and error > _NEAR_MISS * self.run.tol

    def _diagnosed(self, point: Point) -> Verdict | None:
        try:
            return self._holders.diagnose(point) if self._holders else diagnose(self.run.problem.form)
        except Stop:
            return None


def _means_stop(answer: Any) -> bool:
    return answer is True or answer is np.True_


def _distance(z: Array, before: Array | None) -> float:
    return np.nan if before is None else largest(z - before)


def _stand_for_F(problem: Problem, method: Method) -> list[Any]:
    """What a method calls for a value of F. A subproblem that keeps F's terms calls each of them once."""
    form = problem.form
    terms = () if method.decomposes else form.terms[:1]
    return [form, form.G, *(term.operator for term in terms)]


def _start_record(problem: Problem, start: Point | None, jacobian: bool) -> Iteration:
    entry = Entry(0, np.nan, 0.0, {}, {}, dict.fromkeys(COUNTED, 0))
    return describe_later(problem, entry, lambda: start or Point(problem.form.default_start()), jacobian)


def _badness(certificate: Certificate) -> tuple[float, ...]:
    """Errors near 1 say little, so among those a feasible point with a small gap is the better."""
    return min(certificate.error, _FAR_OFF), max(certificate.feasibility, _FEASIBLE), certificate.gap


def drive_subproblem(
    problem: Problem, method: Method | str, start: Any, tol: float, deadline: float
) -> Result:
    """Solve a master or a subproblem. Ctrl-C passes up to the outermost run."""
    method = as_method(method)
    check_takes(method, problem, "a subproblem")
    result = subproblem_loop(problem, method, start, tol, deadline, Parts()).drive()
    if len(result.ran) > 1 and (outer := ACTIVE_RUN.get()) is not None:
        outer.hand_over(*result.ran[1:])
    return result


def with_proof(result: Result) -> Result:
    """A subproblem's result, as `infeasible` or `unbounded` if that can be proved.

    It is for the caller who would act on such a proof, since inner solves do not look for one.
    """
    if result.status not in _MAY_BE_THE_MODEL or result.certificate.error <= _NEAR_MISS * FINEST_INNER_TOL:
        return result
    token = ALLOWANCE.set(Allowance(time.perf_counter() - result.seconds, clock.deadline()))
    try:
        verdict = diagnose(result.problem.form)
    finally:
        ALLOWANCE.reset(token)
    return result if verdict is None else replace(result, status=verdict[0], message=verdict[1])


def subproblem_loop(
    problem: Problem, method: Method, start: Any, tol: float, deadline: float, parts: Parts
) -> Loop:
    run = new_run(problem, method, tol, as_start(problem, start), min(deadline, clock.deadline()), parts)
    return Loop(method, run, method.default_max_iter, parts)


def new_run(
    problem: Problem, method: Method, tol: float, start: Point | None, deadline: float, parts: Parts
) -> Run:
    earlier = parts.earlier or EarlierRun(start, None)
    return Run(
        problem,
        tol,
        earlier.start,
        deadline,
        drive_subproblem,
        connect=parts.connect,
        earlier_traffic=earlier.traffic,
        error=earlier.history[-1].error if earlier.history else np.inf,
        resumed=earlier.state,
        solver_seconds=earlier.solver_seconds,
        stall_limit=method.stall_limit,
        fixed_inner_tol=method.inner_tol,
        accepts_inexact=method.accept_inexact,
    )


def as_start(problem: Problem, start: Any) -> Point | None:
    if isinstance(start, Result):
        start = Point(start.z, start.y)
    return None if start is None else problem.start_point(start)

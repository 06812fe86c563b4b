"""How the cut methods solve a problem that has cuts among its rows."""

from ..._base.arrays import Array, largest
from ..._driver import Result, Status
from ..._driver.loop import with_proof
from ..._driver.run import ACTIVE_RUN, usable
from ..._forms.problem import StandardVI
from ..blocks.inner_solver import InnerSolution, Subsolver, WarmStart, from_result, solve_warm

_GAVE_UP = (Status.STALLED, Status.ITERATION_LIMIT, Status.DIVERGED)
_ACCURATE = 1e-9  # an error that cannot show in the run's own
_NOISE = 1e-11  # relative to the added bounds: what an interior point leaves in place of 0


def solve_with_cuts(
    form: StandardVI, subsolver: Subsolver, q: Array | None, radius: float, what: str
) -> InnerSolution:
    """The subsolver's solution, or its proof that there is no feasible point.

    An interior point's central multipliers make good cuts. But its proposals have noise in place of zeros,
    so a link that nobody uses becomes a row of noise alone, which it may fail to meet to a relative
    tolerance. Unless the user named the solver, pivots then try. Failing that, the point serves as it is: a
    cut is true for any multipliers.
    """
    result = with_proof(subsolver.attempt(form, q))
    if result.status in _GAVE_UP and result.certificate.error > _ACCURATE:
        vertex = solve_warm(form, subsolver, WarmStart(q=q))
        if vertex is not None and vertex.status is Status.SOLVED:
            return vertex._replace(handed_to=(vertex.solver,))
    run = ACTIVE_RUN.get()  # there is none on a worker
    is_lenient = run is None or run.accepts_inexact
    if is_lenient and result.status is Status.STALLED and _breaks_rows_by_noise_alone(form, result, radius):
        if run is not None:
            run.note(subproblem_error=max(result.certificate.error, run.notes.get("subproblem_error", 0.0)))
    elif result.status is not Status.INFEASIBLE:
        usable(result, what)
    return from_result(result, form, subsolver, None)._replace(handed_to=result.ran[1:])


def _breaks_rows_by_noise_alone(form: StandardVI, result: Result, radius: float) -> bool:
    is_feasible = largest(form.rows.violation(result.z) / form.rows.units) <= _NOISE * radius
    return is_feasible and result.certificate.gap <= _ACCURATE

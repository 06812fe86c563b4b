"""Refinement of an approximate solve."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array


def refine(
    apply: Callable[[Array], Array],
    approximate: Callable[[Array], Array],
    rhs: Array,
    weights: Array,
    target: float,
    most: int,
    guess: Array | None = None,
) -> tuple[Array, float]:
    """Solve apply(u) = rhs by the generalised conjugate residual method, preconditioned by `approximate`.

    Stops when the largest weighted residual is below `target`, and returns u with that residual. SciPy's
    GMRES has no weighted maximum norm, and spends two more solves on each call.
    """
    solution = approximate(rhs) if guess is None else guess + approximate(rhs - apply(guess))
    residual = weights * (rhs - apply(solution))
    error = float(np.abs(residual).max(initial=0.0))
    steps: list[tuple[Array, Array]] = []
    errors = [error]
    while error > target and len(steps) < most:
        step = approximate(residual / weights)
        image = weights * apply(step)
        for old_step, old_image in steps:
            overlap = image @ old_image
            step, image = step - overlap * old_step, image - overlap * old_image
        length = np.linalg.norm(image)
        if not 0 < length < np.inf:
            break
        steps.append((step / length, image / length))
        share = residual @ image / length**2
        solution, residual = solution + share * step, residual - share * image
        error = float(np.abs(residual).max())
        errors.append(error)
        if len(errors) > 3 and error > errors[-4] / 2:
            break
    return solution, error if np.isfinite(error) else np.inf

"""What we take from JAXopt. It takes a second to import, so import this module only where it is used."""

import warnings

import jax
import numpy as np

from .._base.arrays import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it announces that it is no longer maintained
    from jaxopt import projection
    from jaxopt._src.anderson import anderson_step

_onto_simplex, _onto_ball = jax.jit(projection.projection_simplex), jax.jit(projection.projection_l2_ball)
_anderson_step = jax.jit(anderson_step)


def project_on_simplex(w: Array, total: float) -> Array:
    return np.asarray(_onto_simplex(w - w.max(), total))  # the shift keeps a large w from swamping the total


def project_on_ball(w: Array, radius: float) -> Array:
    return np.asarray(_onto_ball(w, radius))


def extrapolate(points: Array, residuals: Array) -> Array:
    """Anderson's mix of the images `points + residuals`, one to a row."""
    gram = residuals @ residuals.T
    # JAXopt's own ridge is absolute, and would swamp the residuals as they shrink.
    gram = (gram + 1e-12 * np.diag(gram.diagonal())) / gram.diagonal().min()
    return np.asarray(_anderson_step(points, residuals, gram, 0.0, 1.0))

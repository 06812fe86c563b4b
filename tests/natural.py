"""An independent check of a complementarity solution, and changes of units."""

import numpy as np

import vi_decomp as vd


def natural_residual(problem, x):
    form = problem.form
    return np.abs(x - np.clip(x - np.asarray(form.G.traced(x)), form.lower, form.upper)).max()


def rescaled(F, lower, upper, size, f_unit=1.0, x_unit=1.0):
    """The MCP whose solution is `x_unit` times that of F, with F multiplied by `f_unit`."""
    ones = np.ones(size)
    return vd.MCP(lambda x: f_unit * F(x / x_unit), lower * ones * x_unit, upper * ones * x_unit)

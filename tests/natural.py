"""Complementarity problems in other units."""

import numpy as np

import vi_decomp as vd


def in_units(F, size):
    """Builds the problem in any units, which are parameters so that F compiles once."""
    kernel = vd.JaxOperator(lambda x, units: units[0] * F(x / units[1]), size, params=()).kernel

    def build(lower, upper, f_unit, x_unit):
        f_unit, x_unit = np.full(size, f_unit, float), np.full(size, x_unit, float)
        return vd.MCP(vd.JaxOperator(kernel, size, params=(f_unit, x_unit)), lower * x_unit, upper * x_unit)

    return build

"""The KKT conditions at one point, and the terms that they are made of."""

import numpy as np

from .._base.arrays import GOLDEN, Array
from .._base.compiled import floats, indices, kernel
from .._forms.problem import Point, StandardVI
from .._linalg.entries import Entries
from .._linalg.spread import Slopes
from .conditions import Conditions

IDLE = 0.01  # a limit with more than this share unused may be a big M, and says nothing of sizes
STRAIGHT = 1e-6  # F_i is affine if its tangent meets it at the origin, to this share of its terms
PROBE = 1e-3  # the relative step over which values of F are compared with its slopes


class KKTSystem(Conditions):
    """H at one point u, with the sizes of each equation's terms.

    Without `jacobian`, a difference of F stands in for its slopes. It can only make the terms smaller.
    """

    def __init__(self, form: StandardVI, point: Point, jacobian: bool = True) -> None:
        assert point.y is not None
        super().__init__(form)
        hard = form.hard
        self.has_slopes = jacobian or form.G.affine or form.is_market
        self.u = np.concatenate([point.z, point.y])
        self.H, self.terms = self.linear_part(self.u)
        # `offset` is u less the nearest of 0 and its bounds, and `limits` has the bounds that hold it.
        # `values` are the terms that are no multiple of an unknown.
        self.offset, self.limits = np.zeros((2, self.size))
        _from_bounds(self.u, self.lower, self.upper, self.offset, self.limits)
        b = form.rows.b
        is_idle = ~form.rows.equal & (b > 0) & (self.H[form.size :] > IDLE * b)
        self.values = np.abs(np.concatenate([form.c, b * ~is_idle]))
        self.terms += self.values
        self.constants = self.values.copy()
        self.magnitudes = self.terms.copy()  # of the numbers that rounding acts on

        if self.has_slopes:
            self.G, pattern, slopes = form.linearise(point.z)
            places = indices(hard)
            self.J = Entries(places[pattern.rows], places[pattern.columns], floats(slopes))
            self.swing, blur, along = (part[hard] for part in self.J.products(self.offset, self.u))
            intercept = self.G - along
        else:
            self.G = form.G.value(point.z[hard])
            change = self.G_at(point.z[hard] + self.probe()) - self.G
            self.swing = blur = np.abs(np.nan_to_num(change, posinf=0.0, neginf=0.0)) / PROBE
            self.J = Entries(
                indices(hard),
                indices(hard),
                np.nan_to_num(self.swing / self.offset[hard], posinf=0.0, neginf=0.0),
            )
            intercept = np.nan_to_num(self.G_at(np.zeros(len(hard))), posinf=0.0, neginf=0.0)
        level = np.abs(self.G)
        self.H[hard] += self.G
        self.values[hard] += level
        self.terms[hard] += level + self.swing
        self.magnitudes[hard] += level + blur

        self.is_curved = np.zeros(self.size, dtype=bool)
        if not form.G.affine:
            intercept = self._find_curves(intercept)
        self.constants[hard] = np.abs(form.c[hard] + intercept)

    def _find_curves(self, intercept: Array) -> Array:
        """Returns F's own constant where it is straight, and elsewhere its tangent's."""
        hard = self.form.hard
        own = np.full(len(hard), np.inf)
        if self.has_slopes and not self.form.is_market:
            origin = np.clip(0.0, self.lower, self.upper)
            own = self.G_at(origin[hard]) - self.J.products(origin, origin)[2][hard]
        self.is_curved[hard] = ~(np.abs(intercept - own) <= STRAIGHT * self.magnitudes[hard])
        return np.where(self.is_curved[hard], intercept, own)

    @property
    def K(self) -> Slopes:
        """|dH/du|."""
        return Slopes.of(self.form.rows, self.J)

    def K_times(self, vector: Array, transposed: bool = False) -> Array:
        product = (self.J.transposed if transposed else self.J).times(vector)
        return self.A.times(vector, self.A.transposed.times(vector, product))

    def probe(self) -> Array:
        """A small step in the hard variables, of uneven lengths and signs so that slopes seldom cancel."""
        place = np.arange(len(self.form.hard))
        lengths = 0.5 + place * GOLDEN % 0.5
        return PROBE * self.offset[self.form.hard] * np.where(place % 3 == 1, -lengths, lengths)


@kernel
def _from_bounds(u: Array, lower: Array, upper: Array, offset: Array, limits: Array) -> None:
    for i in range(len(u)):
        nearest = lower[i] if abs(u[i] - lower[i]) < abs(u[i]) else 0.0
        if abs(u[i] - upper[i]) < abs(u[i] - nearest):
            nearest = upper[i]
        offset[i] = u[i] - nearest
        if abs(offset[i]) < IDLE * abs(u[i]):
            limits[i] = abs(nearest)

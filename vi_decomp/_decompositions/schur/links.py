"""What blocks share: the links with their prices, the linking variables, and the system for their step."""

import numpy as np

from ..._base.arrays import Array, join, largest
from ..._base.compiled import indices
from ..._forms.problem import Point, StandardVI
from ..._forms.rows import Rows
from ..._linalg.entries import Entries
from ..._linalg.kkt import Coefficients
from ..._linalg.newton_system import NewtonSystem
from ..._linalg.reduced_kkt import DIAGONAL_SHIFT, ReducedKKT
from ..._solvers.interior_point.iterate import CentringTarget, MaxStep, PrimalDualIterate, Progress


class LinkIterate(PrimalDualIterate):
    """The interior point's iterate on the links `flows <= h`, and on the linking variables x.

    Its rows have no entries, since the sites have those. They report the *loads*: the flows L z on the links,
    and then the slopes A'y on x. So the limits here are h - flows, and the costs are c + slopes.

    The step u = (dβ, dx) solves (Σ_r response_r + diag(omega, -theta)) u = drift - (r_y, r_z), where `drift`
    is the change in the loads if u were 0. That matrix has an entry only where two unknowns meet in a block.
    The sites' separators come last in it, as equations that are met already.
    """

    def __init__(self, form: StandardVI, start: Point | None, scales: Array) -> None:
        super().__init__(form, start)
        self._count = form.rows.count
        self.size = self._count + form.size
        self.equilibration.rows, self.equilibration.columns = np.split(scales, [self._count])
        self._system = NewtonSystem(Rows.none(self.size), np.arange(self.size))
        self._right_side = self._separator_units = self._diagonal = np.zeros(0)
        self.step = np.zeros(0)  # the last u, with the separators' steps

    @property
    def values(self) -> Array:
        """(β, x)."""
        return join([self.position.y, self.position.z])

    def carry(self, loads: Array) -> None:
        self.limits = self.form.rows.b - loads[: self._count]
        self._F = self.form.c + loads[self._count :]

    def factor_with(self, response: Entries, separator_units: Array) -> Progress:
        units_before = self._separator_units
        self._separator_units = separator_units
        progress, _ = self.linearise(ReducedKKT.regularisation)
        own = self.linearised
        self._diagonal = self._padded(own.omega, -own.theta)
        if self.size:
            response = Entries(indices(response.rows), indices(response.columns), response.values)
            nothing = np.zeros(0)
            units = join([own.row_units, own.variable_units, separator_units])
            if len(separator_units) != len(units_before):
                self._system = NewtonSystem(Rows.none(len(units)), np.arange(len(units)))
            on_diagonal = np.flatnonzero(response.rows == response.columns)
            diagonal = np.bincount(response.rows[on_diagonal], response.values[on_diagonal], len(units))
            shifted = self._diagonal + DIAGONAL_SHIFT * diagonal
            self._system.factor(Coefficients(response, shifted, nothing, units, nothing))
        return progress

    def _padded(self, on_links: Array, on_variables: Array) -> Array:
        return join([on_links, on_variables, np.zeros(len(self._separator_units))])

    def answer(self, centring: CentringTarget, drift: Array, accuracy: float) -> MaxStep:
        """Take the step that answers this drift as the direction."""
        r_z, r_y = self.aim(centring)
        self._solve(drift, self._padded(r_y, r_z), accuracy)
        self.way.dy[:] = self.step[: self._count]
        self.way.dz[:] = self.step[self._count : self.size]
        return self.max_step()

    def excess(self, load_steps: Array) -> tuple[Array, float]:
        """By how much these changes in the loads miss the last solve's equations, and that relatively."""
        excess = load_steps - (self._diagonal * self.step + self._right_side)
        of_links = self.sizes.rows + np.abs(self.limits)
        of_variables = self.value / self.sizes.variables + np.abs(self.form.c)
        sizes = join([of_links, of_variables, self.value**0.5 / self._separator_units])
        return excess, largest(excess / sizes)

    def mend(self, drift: Array, excess: Array) -> MaxStep:
        """Add to the direction the further step that removes `excess`."""
        self._solve(drift, -excess, np.inf)
        self.way.dy[:] += self.step[: self._count]
        self.way.dz[:] += self.step[self._count : self.size]
        return self.max_step()

    def _solve(self, drift: Array, right_side: Array, accuracy: float) -> None:
        self._right_side = right_side
        self.step = np.zeros(len(right_side))
        if len(right_side):
            self._system.begin(drift - right_side, np.zeros(0))
            self._system.finish(0.0, self.step, np.zeros(0), accuracy * self.value**0.5)

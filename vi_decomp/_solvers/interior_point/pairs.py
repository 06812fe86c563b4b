"""Complementary pairs: slacks s > 0 and their multipliers w > 0."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array


class Reach(NamedTuple):
    """How far a direction can go, and for a predictor the terms of Σ (s + a ds)(w + b dw) beyond Σ s w."""

    primal: float
    dual: float
    ds_w: float = 0.0
    s_dw: float = 0.0
    ds_dw: float = 0.0

    @staticmethod
    def joint(parts: list["Reach"]) -> "Reach":
        table = np.array(parts)
        return Reach(*table[:, :2].min(axis=0).tolist(), *table[:, 2:].sum(axis=0).tolist())

    def change(self, primal: float, dual: float) -> float:
        return primal * self.ds_w + dual * self.s_dw + primal * dual * self.ds_dw


class Aim(NamedTuple):
    """What the next direction asks of each product s w."""

    target: float = 0.0
    second_order: float = 0.0  # the weight of the last direction's ds dw (Mehrotra)
    recentre: tuple[float, float] | None = None  # trial step lengths whose outliers to pull in (Gondzio)


class Pairs:
    def __init__(self, s: Array, w: Array) -> None:
        self._move_to(s, w)
        self.ds = self.dw = self.goal = np.zeros(len(s))

    def _move_to(self, s: Array, w: Array) -> None:
        self.s, self.w, self.inverse_s, self._inverse_w = s, w, 1 / s, 1 / w

    def aim(self, aim: Aim) -> Array:
        """The products that the linearised step is to reach."""
        self._is_predictor = aim == Aim()
        if aim.recentre is not None:
            primal, dual = aim.recentre
            products = primal * self.ds
            products += self.s
            products *= dual * self.dw + self.w
            pull = products.clip(0.1 * aim.target, 10 * aim.target)
            pull -= products
            self.goal = self.goal + np.maximum(pull, -10 * aim.target, out=pull)
        elif aim.second_order:
            self.goal = aim.target - aim.second_order * self.ds * self.dw
        else:
            self.goal = np.full(len(self.s), aim.target)
        return self.goal

    def reach(self, ds: Array, dw: Array) -> Reach:
        self._before, self.ds, self.dw = (self.ds, self.dw), ds, dw
        primal, dual = (
            float(ratios.min(initial=-1e-9)) for ratios in (ds * self.inverse_s, dw * self._inverse_w)
        )
        if not self._is_predictor:
            return Reach(-1 / primal, -1 / dual)
        return Reach(-1 / primal, -1 / dual, float(ds @ self.w), float(self.s @ dw), float(ds @ dw))

    def retract(self) -> None:
        self.ds, self.dw = self._before

    def advance(self, primal: float, dual: float) -> None:
        self._move_to(self.s + primal * self.ds, self.w + dual * self.dw)

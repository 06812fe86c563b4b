"""A square matrix as a list of entries, and products with it."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.compiled import kernel


class Entries(NamedTuple):
    """In any order. Repeats add up."""

    rows: Array
    columns: Array
    values: Array

    @property
    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def in_columns(self, is_chosen: Array) -> "Entries":
        chosen = np.flatnonzero(is_chosen.take(self.columns))
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def times(self, vector: Array, product: Array | None = None) -> Array:
        """|M| v, added to `product` if that is given."""
        product = np.zeros(len(vector)) if product is None else product
        _add_product(*self, vector, product)
        return product

    def products(self, first: Array, second: Array) -> Array:
        """|M| |first|, |M| |second| and M second."""
        products = np.zeros((3, len(first)))
        _add_products(*self, first, second, products)
        return products


@kernel
def _add_product(rows: Array, columns: Array, values: Array, vector: Array, product: Array) -> None:
    for entry in range(len(values)):
        if values[entry] != 0:
            product[rows[entry]] += abs(values[entry]) * vector[columns[entry]]


@kernel
def _add_products(
    rows: Array, columns: Array, values: Array, first: Array, second: Array, products: Array
) -> None:
    for entry in range(len(values)):
        term = values[entry] * second[columns[entry]]
        products[0, rows[entry]] += abs(values[entry] * first[columns[entry]])
        products[1, rows[entry]] += abs(term)
        products[2, rows[entry]] += term

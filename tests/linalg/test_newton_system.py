import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from vi_decomp._base.compiled import indices
from vi_decomp._forms.rows import Rows
from vi_decomp._linalg import pivoting_kkt
from vi_decomp._linalg.entries import Entries
from vi_decomp._linalg.kkt import Border, Coefficients
from vi_decomp._linalg.newton_system import NewtonSystem


def random_kkt(seed, width=150, height=70, hard_count=30):
    rng = np.random.default_rng(seed)
    A = (rng.random((height, width)) < 0.04) * rng.normal(size=(height, width))
    A[:, 0] = 1.0  # a dense column
    hard = np.sort(rng.choice(width, hard_count, replace=False))
    first, second = rng.integers(hard_count, size=(2, 2 * hard_count))
    skew = rng.normal(size=len(first))
    jacobian = Entries(indices(np.r_[first, second]), indices(np.r_[second, first]), np.r_[skew, -skew])
    theta, omega = rng.uniform(0.1, 9, width), rng.uniform(0.1, 9, height)
    matrix = np.block([[np.diag(theta), A.T], [A, -np.diag(omega)]])
    np.add.at(matrix, (hard[jacobian.rows], hard[jacobian.columns]), jacobian.values)
    rows = Rows(sp.csr_array(A), np.zeros(height), np.zeros(height, dtype=bool))
    return rows, hard, Coefficients(jacobian, theta, omega, np.ones(width), np.ones(height)), matrix


@pytest.mark.parametrize(
    "border", [Border(), Border(12), Border(5, np.array([0, 1, 2])), Border(0, np.array([1]))]
)
@pytest.mark.parametrize("kind", ["compiled", "lapack", "superlu", "superlu in its own order"])
def test_each_factorisation_solves_the_asymmetric_system(kind, border, monkeypatch):
    if "own order" in kind:
        monkeypatch.setattr(pivoting_kkt, "LARGE_ORDER", 0)
    if "superlu" in kind:
        monkeypatch.setattr(pivoting_kkt, "_MOST_DENSE_ORDER", 0)
    for seed in range(4):
        rows, hard, coefficients, matrix = random_kkt(seed)
        border = border._replace(variables=np.setdiff1d(np.arange(9), hard)[: len(border.variables)])
        system = NewtonSystem(rows, hard, border)
        system.factor(coefficients)
        if kind != "compiled":
            system.switch_to_pivoting()
        width, count = rows.A.shape[1], border.size
        rest = np.r_[np.arange(len(matrix) - border.rows, len(matrix)), border.variables]
        own = np.setdiff1d(np.arange(len(matrix)), rest)
        matrix[rest, rest] = 0.0
        part = lambda rows, columns, matrix=matrix: matrix[np.ix_(rows, columns)]
        rhs, on_border = np.split(np.random.default_rng(seed).normal(size=len(matrix) + count), [len(matrix)])
        step = np.empty(len(matrix))
        left = system.begin(rhs[:width], rhs[width:]).copy()
        system.finish(on_border, step[:width], step[width:], 1e-12)
        assert system.is_pivoting == (kind != "compiled")

        inverse = scipy.linalg.inv(part(own, own))
        np.testing.assert_allclose(step[own], inverse @ (rhs[own] - part(own, rest) @ on_border), atol=1e-9)
        np.testing.assert_allclose(left, rhs[rest] - part(rest, own) @ inverse @ rhs[own], atol=1e-9)
        at_rows, at_columns, values = system.schur_complement()
        found = sp.coo_array((values, (at_rows, at_columns)), (count, count)).toarray()
        np.testing.assert_allclose(
            found, part(rest, rest) - part(rest, own) @ inverse @ part(own, rest), atol=1e-9
        )


@np.errstate(all="ignore")  # as in the driver
def test_a_system_that_needs_pivoting_gets_it():
    """Pairs of variables with an antisymmetric Jacobian, and nothing on the diagonal."""
    size = 200
    everything = np.arange(size)
    jacobian = Entries(indices(everything), indices(everything ^ 1), np.where(everything % 2, -2.0, 2.0))
    system = NewtonSystem(Rows.none(size), everything)
    system.factor(Coefficients(jacobian, np.zeros(size), np.zeros(0), np.ones(size), np.zeros(0)))
    step = np.empty(size)
    system.begin(np.ones(size), np.zeros(0))
    system.finish(0.0, step, np.zeros(0), 1e-12)
    assert system.is_pivoting
    np.testing.assert_allclose(step, np.where(everything % 2, 0.5, -0.5))

"""`solve_batch`. Compiling is what takes the time, so each family carries many kinds of instance."""

import jax.numpy as jnp
import numpy as np
import pytest
from independent import check_market
from markets import SMALL_PRICES

import vi_decomp as vd


def assert_certified(batch, most=None):
    for i in np.flatnonzero(batch.success)[:most]:
        assert (
            vd.certify(batch.problem(i), batch.z[i], batch.y[i]).error
            <= batch.error[i] * 1.001 + 1e-14
            <= 1.1e-8
        )


@pytest.mark.long
def test_each_lcp_has_its_own_true_status():
    rng, count, n = np.random.default_rng(0), 300, 6
    B, S = rng.normal(size=(2, count, n, n))
    M = B @ B.transpose(0, 2, 1) + S - S.transpose(0, 2, 1)
    sides = rng.integers(3, size=(count, n))  # a third of the pairs are degenerate
    x, w = (rng.uniform(1, 2, (count, n)) * (sides == side) for side in (0, 1))
    unit, money = 10 ** rng.uniform(-5, 5, (count, n)), 10 ** rng.uniform(-8, 8, (count, 1))
    q = (w - np.einsum("kij,kj->ki", M, x)) * unit * money
    M *= unit[:, :, None] * (unit * money)[:, None, :]
    M[200:], q[200:] = S[200:], rng.normal(size=(100, n))  # not monotone: some have a solution
    M[0], q[0] = -np.eye(n), -1  # none
    M[1], q[1] = np.kron(np.eye(3), [[1, -1], [-1, 1]]), -1  # none, though x can run off unseen
    M[2, 1, 1], q[3, 0], q[4, 0] = np.nan, np.nan, np.inf

    batch = vd.solve_batch(vd.LCP, M, q)
    assert not batch.success[:5].any() and batch.status[2:4].tolist() == ["invalid"] * 2
    assert batch.success[5:200].all() and 0 < batch.success[200:].sum() < 100
    np.testing.assert_allclose((batch.x * unit)[5:200], x[5:200], atol=1e-5)
    assert_certified(batch)
    assert vd.solve_batch(vd.LCP, M, q[::-1]).status[-3:-1].tolist() != ["solved"] * 2


@pytest.mark.long
def test_nonlinear_maps_with_their_own_bounds_and_starts():
    maps = [
        lambda x: jnp.sqrt(x) - 0.1,
        lambda x: x**2 - 2,
        lambda x: jnp.arctan(x - 30),
        lambda x: 1 / x,
        lambda x: x,
    ]
    cases = [(0, 0, 1, 0.01), (1, 0, np.inf, 2**0.5), (1, 0, 1, 1), (1, 3, 3, 3), (2, -np.inf, np.inf, 30)]
    cases += [(4, -np.inf, np.inf, 0), (4, 1, 1e20, 1), (3, 0, np.inf, np.nan), (4, 2, 1, np.nan)]
    kind, lower, upper, expected = np.array(cases).T

    def family(kind, bounds):
        F = lambda x: sum(
            jnp.where(kind == k, f(jnp.where(kind == k, x, 1.0)), 0) for k, f in enumerate(maps)
        )
        return vd.MCP(F, bounds["lower"], bounds["upper"])

    batch = vd.solve_batch(family, kind, {"lower": lower, "upper": upper}, start=np.full((len(kind), 1), 0.5))
    assert batch.success.tolist() == np.isfinite(expected).tolist() and batch.status[-1] == "invalid"
    np.testing.assert_allclose(batch.x[batch.success, 0], expected[batch.success], rtol=1e-7)
    assert_certified(batch)


@pytest.mark.long
def test_markets_have_prices():
    small = vd.load("small")

    def family(costs, h):
        regions = [
            vd.Region(r.name, r.c * costs, r.A, r.B, r.b, r.L, r.upper, r.demand) for r in small.regions
        ]
        return vd.MREEM(regions, h, equal=True)

    batch = vd.solve_batch(family, [1.0, 1.3, 5.0, 1.0], [[0, 0], [10, 0], [0, 0], [1e4, 0]])
    assert batch.success.tolist() == [True, True, True, False]  # no trade can meet the last h
    np.testing.assert_allclose(batch.p[0], SMALL_PRICES, rtol=1e-7)
    assert batch.beta[0, 1] == pytest.approx(30.25)
    assert_certified(batch)
    for i in range(3):
        own = {name: getattr(batch, name)[i] for name in ("status", "x", "q", "p")}
        check_market(batch.problem(i), type("Instance", (), own | {"message": ""}))


@pytest.mark.long
def test_new_values_that_a_family_closes_over_are_seen():
    level = np.array([1.0])
    family = lambda a: vd.LCP(a * np.eye(1), -level)
    assert vd.solve_batch(family, [2.0]).x[0] == pytest.approx(0.5)
    level[0] = 3
    assert vd.solve_batch(family, [2.0]).x[0] == pytest.approx(1.5)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ((vd.LCP, np.ones((3, 1, 1)), np.ones((2, 1))), "first axis"),
        ((vd.LCP, np.ones((3, 2, 2)), np.ones((3, 1))), "shape"),
        ((vd.LCP,), "first axis"),
        ((lambda a: vd.LCP([[1]], [1 if a > 0 else 2]), [1.0]), "cannot trace"),
        ((lambda a: a, [1.0]), "expected a problem"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(vd.ModelError, match=words):
        vd.solve_batch(*arguments)


@pytest.mark.long
def test_a_batch_refuses_what_solve_refuses():
    """tanh(x) - top has a root only for top < 1, but rounds to 0 far out for top = 1."""
    tops = np.r_[0.5, np.ones(12)]
    family = lambda top, unit: vd.MCP(lambda x: jnp.tanh(x / unit) - top, [0])
    units = np.linspace(1, 2, len(tops))
    batch = vd.solve_batch(family, tops, units, start=np.r_[1, 25 * units[1:]][:, None])
    assert batch.success.tolist() == [True] + [False] * 12
    assert batch.x[0] == pytest.approx(np.arctanh(0.5))


def test_a_block_vi_has_link_prices_and_a_demand_with_a_pole():
    """Supply at cost c meets the demand 8 / p, and a link holds it to 2. So p = max(c, 4)."""

    def family(c):
        demand = vd.ConstantElasticityDemand([8.0], [[-1.0]])
        block = vd.Block("b", c=jnp.array([c]), G=demand, A=[[-1, 1]], b=[0], L=[[1, 0]])
        return vd.BlockVI([block], [2])

    batch = vd.solve_batch(family, np.array([1.0, 5.0]))
    assert batch.success.all()
    assert batch.p.ravel() == pytest.approx([4, 5])
    assert batch.beta.ravel() == pytest.approx([3, 0], abs=1e-7)

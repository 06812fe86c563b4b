"""`admm`'s iterates against the sharing form of Boyd et al. (2011), §7.3, worked in closed form."""

import numpy as np
import pytest

import vi_decomp as vd

SLOPES = np.array([1.0, 2.0, 4.0])
WISHES = np.array([3.0, 5.0, 8.0])
WEIGHTS = np.array([1.0, 2.0, -1.0])


def sharing_problem(limit, equal):
    """Block r minimises slope_r (z_r - wish_r)² / 2, and Σ weight_r z_r is limited."""
    blocks = [
        vd.Block(f"b{r}", G=vd.AffineOperator([[slope]], [-slope * wish]), lower=-np.inf, L=[[weight]])
        for r, (slope, wish, weight) in enumerate(zip(SLOPES, WISHES, WEIGHTS))
    ]
    return vd.BlockVI(blocks, [limit], equal=[equal])


def textbook_iterates(limit, equal, rho, beta, rounds):
    """The scaled form, with the average flow projected on its limit in the second update."""
    u = beta / rho
    targets = np.zeros(3)
    for _ in range(rounds):
        z = (SLOPES * WISHES + rho * WEIGHTS * (targets - u)) / (SLOPES + rho * WEIGHTS**2)
        flows = WEIGHTS * z
        allowed = limit / 3 if equal else min(limit / 3, flows.mean() + u)
        targets = flows - flows.mean() + allowed
        u += flows.mean() - allowed
        yield z, rho * u


@pytest.mark.parametrize(("limit", "equal"), [(-4.0, False), (3.0, False), (20.0, False), (20.0, True)])
@pytest.mark.parametrize(("rho", "beta"), [(0.5, 0.0), (3.0, 2.0)])
def test_the_iterates_are_the_textbook_s(limit, equal, rho, beta):
    method = vd.ADMM(rho=rho, beta=beta, adaptive=False)
    result = vd.solve(sharing_problem(limit, equal), method, max_iter=6)
    assert len(result.history) == 6
    for record, (z, price) in zip(result.history, textbook_iterates(limit, equal, rho, beta, 6)):
        np.testing.assert_allclose([*record.x, *record.beta], [*z, price], atol=1e-8)


def test_a_joint_map():
    """F = (2 a + b / 2 - 6, 2 b - 4) with a + b <= 3. At the price β, both are -β."""
    blocks = [vd.Block(name, hard=1, L=[[1]]) for name in "ab"]
    result = vd.solve(vd.BlockVI(blocks, [3], joint=vd.AffineOperator([[2, 0.5], [0, 2]], [-6, -4])), "admm")
    assert result.z == pytest.approx([13 / 7, 8 / 7], rel=1e-5)
    assert result.beta == pytest.approx([12 / 7], rel=1e-5)

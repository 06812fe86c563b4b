"""Seeded random markets, and reference answers from published data."""

import jax.numpy as jnp
import numpy as np

import vi_decomp as vd

SMALL_PRICES = [36, 35, 30.5, 31, 30, 32]
SMALL_DEMANDS = [287.6, 396.225, 257, 272.4, 357.8, 253.2]
SMALL_COST = 59340.775
HOGAN_PRICES = [11.697312022772671, 13.697312022772671, 15.826623511584447, 16.026623511584447]
HOGAN_PRICES += [11.890667378614525, 12.390667378614525]
HOGAN_COST = 59537.99427135477
KINDS = ("linear", "constant-elasticity", "gdl", "Q", "P")


def one_good(cost=10.0, limit=200.0):
    """Q(p) = 100 - p, with one link x <= limit."""
    region = vd.Region("only", c=[cost], A=[[1]], L=[[1]], demand=vd.LinearDemand([100], [[-1]]))
    return vd.MREEM([region], h=[limit])


def random_demand(rng, kind, goods, price, quantity):
    q0, p0 = quantity * rng.uniform(50, 150, goods), price * rng.uniform(10, 30, goods)
    elasticity = rng.uniform(0, 0.25 / goods, (goods, goods))
    np.fill_diagonal(elasticity, -rng.uniform(0.3, 1.3, goods))
    if kind == "linear":
        slope = elasticity * q0[:, None] / p0
        return vd.LinearDemand(q0 - slope @ p0, slope)
    if kind == "constant-elasticity":
        return vd.ConstantElasticityDemand(q0 / np.exp(elasticity @ np.log(p0)), elasticity)
    if kind == "gdl":
        half, lag = goods // 2, rng.uniform(0.2, 0.7, goods // 2)
        effect = elasticity[:half, :half] @ np.log(p0[:half])
        scale = q0.reshape(2, half) / np.exp([effect, effect * (1 + lag)])
        return vd.GDLDemand(scale, elasticity[:half, :half], lag)
    if kind == "Q":
        return vd.Demand(lambda p: q0 * jnp.exp(elasticity @ (p / p0 - 1)))
    return vd.InverseDemand(lambda q: p0 * (3 + np.linalg.inv(elasticity) @ jnp.log1p(q / q0)))


def random_market(seed, kind="linear", regions=3, price=1.0, quantity=1.0, goods=4, activities=12, links=3):
    """Feasible and bounded by construction, with equality rows, a free variable and a pure supplier."""
    rng = np.random.default_rng(seed)
    built, h = [], np.zeros(links)
    for r in range(regions):
        sparse = lambda *shape: rng.uniform(0.3, 1.5, shape) * (rng.random(shape) < 0.3)
        A, B, L = sparse(goods, activities), sparse(4, activities), sparse(links, activities)
        A[:, :goods] += np.eye(goods)
        L *= rng.choice([-1, 1], (links, 1))
        inside = quantity * rng.uniform(5, 40, activities)
        c, lower = price * rng.uniform(3, 30, activities), np.zeros(activities)
        upper = np.where(rng.random(activities) < 0.5, inside * rng.uniform(1.2, 4, activities), np.inf)
        # The last variable is free, and the first row ties it to the others.
        A[:, -1] = B[:, -1] = L[:, -1] = 0
        B[0, -1], lower[-1], upper[-1], c[-1] = -1, -np.inf, np.inf, 0.1 * price
        equal = np.arange(4) == 0
        b = B @ inside + ~equal * quantity * rng.uniform(0, 60, 4)
        h += L @ inside
        supplier = regions > 2 and r == regions - 1
        demand = None if supplier else random_demand(rng, kind, goods, price, quantity)
        built.append(
            vd.Region(f"r{r}", c, None if supplier else A, B, b, L, upper, demand, lower=lower, equal=equal)
        )
    equal = np.arange(links) == 0
    return vd.MREEM(built, h + ~equal * quantity * rng.uniform(0, 10, links), equal=equal)


def max_difference(result, reference):
    return max(np.abs(result.p / reference.p - 1).max(), np.abs(result.q / reference.q - 1).max())


def rebuilt(model, change, **arguments):
    """A market whose regions have the arguments that `change(number, region)` returns replaced."""
    regions = []
    for r, region in enumerate(model.regions):
        names = ("c", "A", "B", "b", "L", "upper", "demand", "lower", "equal")
        data = {name: getattr(region, name) for name in names}
        regions.append(vd.Region(region.name, **data | change(r, region)))
    return vd.MREEM(regions, **{"h": model.h, "equal": model.equal} | arguments)


def block_angular_lp(seed):
    """Pure suppliers that must meet joint requirements. Some can expand without limit."""
    rng = np.random.default_rng(seed)
    regions = []
    for r in range(3):
        B, L = rng.uniform(0, 1, (3, 6)) * (np.arange(6) > 0), -rng.uniform(0, 1, (4, 6))
        cost = np.append(12.0, rng.uniform(-1, 3, 5))
        regions.append(vd.Region(f"plant {r}", cost, B=B, b=rng.uniform(5, 9, 3), L=L))
    return vd.MREEM(regions, h=-rng.uniform(20, 30, 4), equal=[True, False, False, False])


def trading_market(seed):
    """Round numbers, so that costs tie, routes circle at no cost, and some regions only supply."""
    rng = np.random.default_rng(seed)
    count, goods = rng.integers(2, 5), 2
    price, quantity = 10.0 ** rng.integers(-3, 5), 10.0 ** rng.integers(-2, 5)
    routes = [
        route for route in np.ndindex(count, count, goods) if route[0] != route[1] and rng.random() < 0.5
    ]
    regions = []
    for r in range(count):
        # cost, limit, good, and the entries in its demand row, its balance and the links
        columns = []
        for good in range(goods):
            columns += [(5 * rng.integers(6), 25 * rng.integers(5), good, 0, -1, {}) for _ in range(2)]
            columns += [(rng.choice([60, 1e4]), np.inf, good, 0, -1, {}), (0, np.inf, good, 1, 1, {})]
        for k, (source, sink, good) in enumerate(routes):
            if r in (source, sink):
                way = 1 if r == source else -1
                columns.append((rng.random() < 0.3, np.inf, good, 0, way, {k: -way}))
        c, upper, good, served, balance, links = zip(*columns)
        rows = np.eye(goods)[:, good]
        L = [[entries.get(k, 0) for entries in links] for k in range(len(routes))] or None
        kind = ("linear", "constant-elasticity")[seed % 2]
        demand = random_demand(rng, kind, goods, price, quantity) if r == 0 or rng.random() < 0.7 else None
        A = None if demand is None else rows * served
        c, upper = price * np.array(c, float), quantity * np.array(upper)
        regions.append(vd.Region(f"r{r}", c, A, rows * balance, np.zeros(goods), L, upper, demand))
    return vd.MREEM(regions, np.zeros(len(routes)), equal=np.full(len(routes), seed % 3 == 0))

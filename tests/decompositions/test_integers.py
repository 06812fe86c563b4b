"""Markets with integer decisions, against closed forms and enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import vi_decomp as vd

# Scarf's two technologies: capacity, cost of a plant, and cost of a unit.
SMOKESTACK = (16, 53, 3)
HIGH_TECH = (7, 30, 2)


def scarf(demand, most=np.inf):
    """Each technology is a block with the variables (plants, output), and the demand is a link."""
    regions = [
        vd.Region(
            name,
            [fixed, marginal],
            B=[[-capacity, 1]],
            b=[0],
            L=[[0, -1]],
            upper=[most, np.inf],
            integers=[True, False],
            variable_names=["plants", "output"],
        )
        for name, (capacity, fixed, marginal) in (("smokestack", SMOKESTACK), ("high tech", HIGH_TECH))
    ]
    return vd.MREEM(regions, [-demand])


def cheapest_scarf(demand):
    costs = {}
    for smokestacks, high_techs in itertools.product(range(6), range(12)):
        rest = max(demand - 7 * high_techs, 0)
        if rest <= 16 * smokestacks:
            costs[smokestacks, high_techs] = 53 * smokestacks + 30 * high_techs + 2 * demand + rest
    return min(costs.values()), min(costs, key=costs.get)


@pytest.mark.parametrize("demand", [55, 56, 61, 66, 70])
def test_scarfs_example(demand):
    cost, plants = cheapest_scarf(demand)
    fixed = vd.solve(scarf(demand), "fixed-integers")
    assert fixed.success and "fixed at the commitment" in fixed.message
    assert fixed.cost == pytest.approx(cost) and tuple(fixed.commitment) == plants
    # O'Neill's prices for output and for plants pay each technology its cost.
    assert fixed.beta[0] * demand + fixed.integer_prices @ fixed.commitment == pytest.approx(cost)

    hull = vd.solve(scarf(demand), "convex-hull")
    assert hull.success and "mix" in hull.certified
    assert hull.beta == pytest.approx([44 / 7])  # the average cost of a full high-tech plant
    assert hull.integer_cost == pytest.approx(cost)
    assert sum(hull.lost_opportunity.values()) == pytest.approx(cost - 44 / 7 * demand, abs=1e-5)


def test_a_given_commitment_is_priced():
    """With spare smokestack capacity the price is 3, at which no plant recovers its cost."""
    named = {"smokestack": {"plants": 3}, "high tech": {"plants": 2}}
    for commitment in ([3, 2], [3, 0, 2, 0], named, {"smokestack": {"plants": 3}}):
        result = vd.solve(scarf(61), vd.FixedIntegers(commitment))
        assert result.success and result.x == pytest.approx([3, 47, 2, 14])
        assert [*result.beta, *result.integer_prices] == pytest.approx([3, 53, 23])
        assert result.lost_opportunity == pytest.approx({"smokestack": 159, "high tech": 46})
    assert vd.solve(scarf(61), vd.FixedIntegers([1, 1])).status == "infeasible"


@pytest.mark.parametrize(
    ("commitment", "message"),
    [([1.5, 2], "no whole number"), ([1, 2, 3], "commitment"), ({"plants": 1}, "several blocks")],
)
def test_a_wrong_commitment_is_refused(commitment, message):
    with pytest.raises(vd.ModelError, match=message):
        vd.solve(scarf(61), vd.FixedIntegers(commitment))


def test_auto_keeps_integers_and_other_methods_decline():
    result = vd.solve(scarf(61))
    assert result.ran == ("fixed-integers",) and "auto ran fixed-integers" in result.message
    assert result.cost == pytest.approx(cheapest_scarf(61)[0])
    assert set(vd.methods(scarf(61))) == {"auto", "convex-hull", "fixed-integers"}
    with pytest.raises(vd.ModelError, match="integers=False"):
        vd.solve(scarf(61), "schur")
    relaxed = vd.solve(scarf(61).replace(integers=False), "schur")
    assert relaxed.x[2] == pytest.approx(61 / 7) and "relaxation" in relaxed.message
    assert "relaxation" in vd.tables(relaxed)["summary"].set_index("item").value["certified"]
    with pytest.raises(vd.ModelError, match="integers=True"):
        vd.solve(vd.load("small"), "convex-hull")


@pytest.mark.parametrize("method", ["convex-hull", "fixed-integers"])
def test_no_whole_numbers_fit(method):
    odd = vd.Region("odd", [1, 1], B=[[2, 2]], b=[3], equal=[True], upper=5, integers=True)
    assert vd.solve(vd.MREEM([odd]), method).status == "infeasible"


class Units:
    """Three units over two hours. Each has a least output and a start-up cost, and ramps slowly."""

    def __init__(self, seed, slope):
        rng = np.random.default_rng(seed)
        self.intercept = rng.uniform(60, 140, 2)
        self.slope = np.array(slope, float)
        self.units = []
        for _ in range(3):
            most = rng.uniform(25, 50)
            least = 0.6 * most
            # The variables are on[0], on[1], start, output[0] and output[1].
            B = [
                [-most, 0, 0, 1, 0],
                [0, -most, 0, 0, 1],
                [least, 0, 0, -1, 0],
                [0, least, 0, 0, -1],
                [-1, 1, -1, 0, 0],
                [0, 0, 0, -1, 1],
                [0, 0, 0, 1, -1],
            ]
            c = [*[rng.uniform(100, 500)] * 2, rng.uniform(0, 300), *[rng.uniform(5, 30)] * 2]
            self.units.append((np.array(c), np.array(B), np.array([0] * 5 + [0.7 * most] * 2)))

    def market(self, on=None):
        """All units in one region; with `on`, as an LP at that commitment."""
        c, B, b = zip(*self.units)
        is_on = np.tile([True, True, False, False, False], 3)
        lower = np.zeros(15)
        upper = np.tile([1, 1, 1, np.inf, np.inf], 3)
        if on is not None:
            lower[is_on] = upper[is_on] = on
        rows = np.zeros((21, 15))
        for k in range(3):
            rows[7 * k : 7 * k + 7, 5 * k : 5 * k + 5] = B[k]
        A = np.tile(np.eye(2, 5, 3), 3)
        demand = vd.LinearDemand(self.intercept, self.slope)
        options = {"lower": lower, "balanced": True, "integers": is_on & (on is None)}
        return vd.MREEM([vd.Region("r", np.ravel(c), A, rows, np.ravel(b), None, upper, demand, **options)])

    def best_profit(self, p):
        """By trying each unit's four commitments."""
        total = 0.0
        for c, B, b in self.units:
            trials = [
                linprog(c - np.r_[0, 0, 0, p], B, b, bounds=[(u, u), (v, v), (0, 1), (0, None), (0, None)])
                for u, v in itertools.product((0, 1), repeat=2)
            ]
            total -= min(trial.fun for trial in trials if trial.success)
        return total

    def welfare(self, result):
        return np.linalg.solve(self.slope, result.q / 2 - self.intercept) @ result.q - result.cost


ASYMMETRIC = [[-1.5, 0.6], [0.1, -1.0]]


@pytest.mark.parametrize("seed", range(6))
def test_at_convex_hull_prices_no_integer_plan_pays_better(seed):
    units = Units(seed, ASYMMETRIC)
    result = vd.solve(units.market(), "convex-hull")
    assert result.success
    assert result.q == pytest.approx(units.intercept + units.slope @ result.p)
    best = units.best_profit(result.v)
    assert result.v @ result.q - result.cost == pytest.approx(best, abs=1e-3)
    earned = result.v @ result.integer_q - result.integer_cost
    assert result.lost_opportunity["r"] == pytest.approx(best - earned, abs=1e-3)


def test_the_hull_is_tighter_than_the_relaxation():
    """Output is at most 10 a plant and 15 in all, so the second plant adds only 5, for 40."""
    demand = vd.LinearDemand([18], [[-1]])
    rows = {"B": [[-10, 1]], "b": [0], "upper": [2, 15], "integers": [True, False]}
    market = vd.MREEM([vd.Region("r", [40, 0], [[0, 1]], demand=demand, **rows)])
    assert vd.solve(market, "convex-hull").p == pytest.approx([8])
    relaxed = vd.solve(market.replace(integers=False))
    assert relaxed.p == pytest.approx([4])
    certifier = vd.ConvexHull().certifier(market, 1e-6, np.inf)
    assert certifier.judge(vd.Point(relaxed.z, relaxed.y))[1].error > 0.01


@pytest.mark.parametrize("seed", range(3))
def test_with_symmetric_demand_the_commitment_found_has_the_greatest_welfare(seed):
    units = Units(seed, [[-1.5, 0.4], [0.4, -1.0]])
    result = vd.solve(units.market(), "fixed-integers")
    each = [vd.solve(units.market(on)) for on in itertools.product((0, 1), repeat=6)]
    assert result.success
    assert units.welfare(result) == pytest.approx(max(units.welfare(one) for one in each if one.success))


@pytest.mark.parametrize("seed", range(3))
def test_with_asymmetric_demand_the_commitment_is_in_equilibrium(seed):
    units = Units(seed, ASYMMETRIC)
    result = vd.solve(units.market(), "fixed-integers")
    assert result.success and result.q == pytest.approx(vd.solve(units.market(result.commitment)).q)
    earned = result.v @ result.q - result.cost
    assert result.lost_opportunity["r"] == pytest.approx(units.best_profit(result.v) - earned, abs=1e-3)


def test_constant_elasticity_with_as_many_plants_as_pay():
    """With n full plants of 10, the benefit is 2000 √n at a cost of 310 n, which is greatest at n = 10."""
    demand = vd.ConstantElasticityDemand([1e5], [[-2]])
    plants = vd.Region("r", [300, 1], [[0, 1]], [[-10, 1]], [0], demand=demand, integers=[True, False])
    assert max(range(30), key=lambda n: 2000 * n**0.5 - 310 * n) == 10
    assert vd.solve(vd.MREEM([plants]), "fixed-integers").commitment == [10]
    assert vd.solve(vd.MREEM([plants]), "convex-hull").p == pytest.approx([31])


def test_named_regions_and_lp_files_keep_integers(tmp_path):
    path = tmp_path / "m.lp"
    path.write_text(
        "min\n 53 a + 3 x + 30 b + 2 y\nst\n s: x - 16 a <= 0\n h: y - 7 b <= 0\n d: x + y = 61\n"
        "general\n a b\nend"
    )
    whole = vd.load(path, integers=True, blocks=lambda name: name in "ax")
    assert vd.solve(whole, vd.FixedIntegers({"a": 3})).x == pytest.approx([3, 47, 2, 14])
    demand = vd.LinearDemand([67], [[-1]])
    named = vd.NamedMarket([vd.NamedRegion("r", path, demand, "d", integers=True)])
    split = vd.load(path, integers=True, demand=demand, goods="d", blocks=lambda name: name in "ax")
    for market in (named, split):
        result = vd.solve(market, "convex-hull")
        assert result.success and result.p == pytest.approx([44 / 7])
        assert "lost_opportunity" in vd.tables(result)


@pytest.fixture
def load(tmp_path):
    def loaded(text, **options):
        (tmp_path / "m.lp").write_text(f"Minimize\n cost: {text}\nEnd\n")
        return vd.load(tmp_path / "m.lp", **options)

    return loaded


def test_a_file_keeps_its_integers_unless_it_is_asked_not_to(load):
    text = "1000 u + x\nSubject To\n a: x >= 3\n b: x - 100 u <= 0\nBinary\n u"
    assert vd.solve(load(text)).cost == pytest.approx(1003)
    assert vd.solve(load(text, integers=False)).cost == pytest.approx(33)
    assert vd.solve(load("x\nSubject To\n a: 2 x = 1\nGeneral\n x")).status == "infeasible"


@pytest.mark.parametrize("M", [1e6, 1e9, 1e12, 1e15])
@pytest.mark.parametrize("gate", ["make{k} - {M} u{k} <= 0", "make{k} + {M} u{k} <= {M}"])
def test_a_big_m_passes_no_wrong_commitment(load, M, gate):
    """In each hour, to be open costs 500 and to make 1 a unit, against buying at 20."""
    needs = np.array([100, 10, 30, 20, 26, 27, 200, 1])
    is_open = "-" in gate
    hours = range(len(needs))
    cost = " + ".join(f"make{k} + 20 buy{k} {'+' if is_open else '-'} 500 u{k}" for k in hours)
    rows = [f" make{k} + buy{k} >= {needs[k]}\n {gate.format(k=k, M=M)}" for k in hours]
    result = vd.solve(
        load(f"{cost}\nSubject To\n" + "\n".join(rows) + "\nBinary\n " + " ".join(f"u{k}" for k in hours))
    )
    assert result.success
    assert result.cost + (0 if is_open else 4000) == pytest.approx(np.minimum(500 + needs, 20 * needs).sum())


@pytest.mark.parametrize("M", [1e10, 1e14])
def test_a_big_m_in_an_equality_is_branched_on(load, M):
    """Such an M cannot be made smaller. Three units from the second plant cost 3 × 4 + 200."""
    gates = "".join(f" make{k} + idle{k} - {M} u{k} = 0\n" for k in range(2))
    cost = "2 make0 + 4 make1 + 500 u0 + 200 u1"
    result = vd.solve(load(f"{cost}\nSubject To\n{gates} make0 + make1 >= 3\nBinary\n u0 u1"))
    assert result.success
    assert result.cost == pytest.approx(212)


@pytest.mark.parametrize(("bounds", "cost", "relaxed"), [("6 <= x <= 9", 6, 3), ("6 <= x <= 4", 15, 15)])
def test_a_semi_continuous_variable(load, bounds, cost, relaxed):
    text = f"x + 5 y\nSubject To\n need: x + y >= 3\nBounds\n {bounds}\nSemi-continuous\n x"
    result = vd.solve(load(text))
    assert result.cost == pytest.approx(cost) and len(result.x) == 2
    assert vd.solve(load(text, integers=False)).cost == pytest.approx(relaxed)


@pytest.mark.parametrize(("opening", "cost", "q"), [(2000, 2000 + 450 + 1012.5, 45), (2050, 0, 0)])
def test_integers_beside_a_quadratic_cost(load, opening, cost, q):
    """An open plant, with the marginal cost 10 + g, sells 45 for a gain of 2025 to all."""
    text = f"{opening} u + 10 g + [ g^2 ] / 2\nSubject To\n power: g = 0\n gate: g - 80 u <= 0\nBinary\n u"
    result = vd.solve(load(text, demand=vd.LinearDemand([100], [[-1]]), goods="power"))
    assert result.success and [result.cost, *result.q] == pytest.approx([cost, q], abs=1e-4)


def test_a_variable_that_blocks_share_is_committed_and_priced_as_one(load):
    text = (
        "70 on + x1 + 2 x2 + 9 s1 + 8 s2\nSubject To\n k1: x1 - 20 on <= 0\n k2: x2 - 20 on <= 0\n"
        " d1: x1 + s1 >= 8\n d2: x2 + s2 >= 5\nBinary\n on"
    )
    market = load(text, blocks=lambda name: None if name == "on" else name[-1])
    assert vd.solve(market, vd.FixedIntegers({"on": 0})).cost == pytest.approx(112)
    result = vd.solve(market)
    assert [result.cost, *result.commitment] == pytest.approx([88, 1])


def test_a_split_changes_no_convex_hull_price():
    market = Units(0, ASYMMETRIC).market()
    by_hour = vd.Split(market, {"x": [0, 1, 1, 0, 1] * 3, "q": [0, 1]})
    assert vd.solve(by_hour, "convex-hull").p == pytest.approx(vd.solve(market, "convex-hull").p, rel=1e-5)


def test_scenarios_keep_integers():
    """Whole plants of 40, for a need of 10 or 50."""
    rows = {"B": [[-40, 1, 0], [0, -1, -1]], "integers": [True, False, False]}
    scenarios = [vd.Region("r", [100, 2, 30], b=[0, -need], **rows) for need in (10, 50)]
    market = vd.TwoStageMarket(scenarios, [0], [0.3, 0.7])
    result = vd.solve(market)
    assert [*result.first_stage, result.cost] == pytest.approx([2, 200 + 2 * (3 + 35)])
    assert vd.solve(market.replace(integers=False)).first_stage == pytest.approx([1.25])

"""A generated two-stage market: build plants, and then learn fuel prices, wind and demand."""

import numpy as np

import vi_decomp as vd

PLANTS = ("baseload", "gas", "wind")
BUILDING_COST = np.array([38.0, 12.0, 17.0])
RUNNING_COST = np.array([6.0, 24.0, 0.5])
LOAD = np.array([140.0, 80.0])  # at peak and off peak, at the reference prices
REFERENCE_PRICE = np.array([40.0, 20.0])
ELASTICITY = np.array([[-0.5, 0.1], [0.04, -0.6]])


def _scenario(rng: np.random.Generator) -> vd.Region:
    """The activities are each plant's capacity, and then its output at peak and off peak."""
    running = RUNNING_COST * [1, rng.lognormal(0, 0.25), 1]
    available = np.ones((2, 3))
    available[:, 2] = rng.uniform(0.1, 0.8, 2)
    scale = LOAD * rng.lognormal(0, 0.15) / np.exp(ELASTICITY @ np.log(REFERENCE_PRICE))
    return vd.Region(
        "system",
        c=np.concatenate([BUILDING_COST, running, running]),
        A=np.hstack([np.zeros((2, 3)), np.kron(np.eye(2), np.ones(3))]),
        B=np.hstack([-np.vstack([np.diag(share) for share in available]), np.eye(6)]),
        b=np.zeros(6),
        demand=vd.ConstantElasticityDemand(scale, ELASTICITY),
        variable_names=[f"{plant} {use}" for use in ("capacity", "at peak", "off peak") for plant in PLANTS],
        good_names=["peak", "off peak"],
    )


def capacity_expansion(scenarios: int = 200, seed: int = 0) -> vd.TwoStageMarket:
    """A generated two-stage power market: three kinds of plant are built before the scenario is known."""
    if not isinstance(scenarios, int | np.integer) or scenarios < 1:
        raise vd.ModelError(f"scenarios must be a whole number of at least 1, not {scenarios!r}")
    rng = np.random.default_rng(seed)
    return vd.TwoStageMarket([_scenario(rng) for _ in range(scenarios)], first_stage=[0, 1, 2])


CATALOGUE = {"capacity-expansion": capacity_expansion}

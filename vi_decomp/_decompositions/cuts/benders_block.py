"""A block's side of `benders`. It is given w = (its quotas of the links, its linking variables)."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, join
from ..._driver import Stop
from ..._forms.block import Block
from ..._forms.linking import Copies, copies_in
from ..._forms.problem import StandardVI
from ..._forms.rows import Rows
from ..._linalg.feasibility import least_violation
from ..blocks.bounds import within
from ..blocks.inner_solver import WarmStart
from ..blocks.respond import Request, Response, respond, subproblem
from ..blocks.summary import BlockSummary, describe
from .cuts import Cut, lagrangian_cut

_KEY = "benders"


class Introduction(NamedTuple):
    """What the master can know of w before any cut: its bounds, and the block's `rows` that read only it."""

    summary: BlockSummary
    links: Array
    lower: Array
    upper: Array
    coefficients: Array  # the largest of a variable in each entry of w
    rows: Array  # numbers past the block's own rows stand for its quotas
    A: sp.csr_array
    b: Array
    equal: Array


class Reply(NamedTuple):
    z: Array
    cost: float  # without that of the linking variables
    excess: Array  # by how much the plan misses each entry of w
    cut: Cut
    warm_start: WarmStart
    handed_to: tuple[str, ...]


def report_copies(block: Block, cache: dict[Any, Any], ties: Array) -> Copies:
    return copies_in(block, ties)


def introduce(
    block: Block, cache: dict[Any, Any], columns: Array, is_tie: Array, equal: Array
) -> Introduction:
    """Take the variables `columns` as given. `is_tie` is of the block's own links, and `equal` of w."""
    links = block.links[~is_tie]
    M = sp.vstack([block.own_L[~is_tie], sp.eye_array(block.size, format="csr")[columns]], format="csr")
    is_given = np.isin(np.arange(block.size), columns)
    cache[_KEY] = Block(
        block.name,
        c=np.where(is_given[: block.easy], 0.0, block.c),
        G=[tuple(term) for term in block.terms],
        hard=block.hard,
        A=block.A,
        b=block.b,
        equal=block.equal,
        lower=np.where(is_given, -np.inf, block.lower),
        upper=np.where(is_given, np.inf, block.upper),
        L=M,
    )
    cache[_KEY].kind = block.kind
    lower, upper = _range(M, block.lower, block.upper)
    coefficients = Rows(M, lower, equal).norms
    known = _rows_of_w(block, M, equal)
    return Introduction(describe(block, cache), links, lower, upper, coefficients, *known)


def _range(M: sp.csr_array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the most of M z within the bounds."""
    entries = M.tocoo()
    ends = entries.data * np.array([lower, upper])[:, entries.col]
    least, most = (np.bincount(entries.row, end, M.shape[0]) for end in np.sort(ends, axis=0))
    return least, most


def _rows_of_w(block: Block, M: sp.csr_array, equal: Array) -> tuple[Array, sp.csr_array, Array, Array]:
    """An equality of one variable fixes it. So "the last level is within the store's size" is a row of w."""
    count = len(equal)
    fixing = np.flatnonzero(equal & (np.diff(M.indptr) == 1))[::-1]  # the linking variables first
    fixed, first = np.unique(M.indices[M.indptr[fixing]], return_index=True)
    fixing = fixing[first]
    z_of_w = sp.csr_array((1 / M.data[M.indptr[fixing]], (fixed, fixing)), shape=(block.size, count))
    on_z = sp.vstack([block.form.rows.A, M], format="csr")
    on_w = sp.vstack([sp.csr_array((len(block.b), count)), -sp.eye_array(count)], format="csr")
    is_known = abs(on_z) @ np.isin(np.arange(block.size), fixed, invert=True) == 0
    is_known &= np.diff(on_z.indptr) > 0
    is_known[len(block.b) + fixing] = False
    rows = np.flatnonzero(is_known)
    b = join([block.b, np.zeros(count)])
    return (
        rows,
        sp.csr_array(on_z[rows] @ z_of_w + on_w[rows]),
        b[rows],
        join([block.equal, equal], bool)[rows],
    )


def meet_quotas(stated: Block, cache: dict[Any, Any], request: Request) -> Reply:
    """The block's best plan for the request's w, or its least violation of its rows, and the cut."""
    assert request.equal is not None
    block = cache[_KEY]
    response = respond(block, cache, request)
    form = subproblem(block, cache, request._replace(approximation="held", penalty=None))
    if not response.is_feasible:
        response = _least_violation(block, form, request.radius, response)
    given = np.arange(block.easy, form.size)
    cut = lagrangian_cut(form, given, response.y, request.radius, not response.is_feasible)
    signs = np.where(given < block.size, 1.0, -1.0)  # the last variables are minus w
    cut = cut._replace(gradient=signs * cut.gradient, duals=response.y[: len(block.b)])
    excess = response.flows - request.target
    excess = np.where(request.equal, np.abs(excess), np.maximum(excess, 0.0))
    cost = float(block.c @ response.z[: block.easy])
    return Reply(response.z, cost, excess, cut, response.warm_start, response.handed_to)


def _least_violation(block: Block, form: StandardVI, radius: float, response: Response) -> Response:
    solution = least_violation(form.rows, *within(form.lower, form.upper, radius), form.rows.units)
    if solution.status != "optimal":
        raise Stop(f"the linear programme of {block.title} is {solution.status}")
    z = solution.z[: block.size]
    return response._replace(z=z, y=solution.y, flows=block.own_L @ z)

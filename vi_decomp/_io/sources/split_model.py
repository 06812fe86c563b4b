"""`blocks`, for the models whose builders do not take it themselves."""

import ast
import inspect
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._base.names import Names
from ..._forms.ledger import LINKING
from ..._forms.model import as_problem
from ..._models.market_model import as_market
from ..._models.partition import SHARED, is_automatic
from ..._models.split import Split
from ..formats.block_file import plain_names, read_blocks
from ..text import read_bytes
from .catalogue import call_builder
from .model_file import ModelFile
from .python_file import _NAMES, MOST_MEGABYTES


def build_in_blocks(builder: Callable[..., Any], name: str, parameters: dict[str, Any]) -> Any:
    """The builder's model, split if the parameters have `blocks`, and relaxed if they ask for that."""
    if (
        "integers" in parameters
        and not name.lower().endswith(".toml")
        and not _takes(builder, name, "integers")
    ):
        others = dict(parameters)
        integers = others.pop("integers")
        return as_market(build_in_blocks(builder, name, others), "integers").replace(integers=integers)
    if "blocks" not in parameters or _takes(builder, name, "blocks"):
        return call_builder(builder, name, parameters)
    others = dict(parameters)
    blocks = others.pop("blocks")
    model = call_builder(builder, name, others)
    if blocks is None:
        return model
    if is_automatic(blocks):
        return Split(model, blocks=blocks)
    if not isinstance(blocks, str | os.PathLike):
        raise ModelError(f"blocks must be a count, 'auto' or a .dec file, not {blocks!r}")
    return Split(model, _labels_in(blocks, model))


def _takes(builder: Callable[..., Any], name: str, parameter: str) -> bool:
    """A model file may have a cap of that name, and a Python file's function a parameter."""
    if name.lower().endswith(".toml"):
        return any(link.name == parameter for link in ModelFile(name)._links)
    if not name.lower().endswith(".py"):
        return parameter in inspect.signature(builder).parameters
    try:
        tree = ast.parse(read_bytes(name, MOST_MEGABYTES))
    except SyntaxError:  # the reader says where
        return True
    functions = (node for node in tree.body if isinstance(node, ast.FunctionDef) and node.name in _NAMES)
    return any(
        function.args.kwarg or parameter in (one.arg for one in function.args.args + function.args.kwonlyargs)
        for function in functions
    )


def _labels_in(path: Any, model: Any) -> list[str]:
    """A variable is in the last block that lists it or one of its rows."""
    problem = as_problem(model)
    rows, variables = plain_names(problem)
    names, of_row, block = read_blocks(path, Names(rows, "row"), Names(variables, "variable"))
    entries = problem.form.rows.A.tocoo()
    own = of_row[entries.row] != LINKING
    np.maximum.at(block, entries.col[own], of_row[entries.row[own]])
    return ["master" if r == SHARED else names[r] for r in block.tolist()]

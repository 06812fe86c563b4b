"""GCG's .dec files, which put an LP's rows into blocks."""

import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.atomic import atomic_path
from ..._base.errors import ModelError, listing
from ..._base.names import Names
from ..._forms import MREEM, BlockVI, Model, Problem
from ..._forms.cutting import blocks_of_rows
from ..._forms.ledger import LINKING
from ..._forms.model import as_problem
from ..._forms.oracle import require_matrices
from ..._models.copies import Blocks
from ..._models.partition import SHARED
from ..._models.split import Split
from ..._models.supply import picked
from ..destinations import check_replaceable
from ..text import FilePath, read_text

MOST_MEGABYTES = 200
_UNLISTED = -2
_SIGNATURE = r"\\ written by vi-decomp"  # a comment
_COMMENT = re.compile(r"(?m)(^[ \t]*+([#*%]|//)|\\).*$")
_KEYWORD = re.compile(
    r"(?i)(?=[PNCIBMLS])(?<!\S)"
    r"(?:(PRESOLVED|NBLOCKS|CONSDEFAULTMASTER|INCOMPLETE|BLOCK(?:CONSS?|VARS?)?)[\s:=]++(\d{1,9}+)"
    r"|(MASTER(?:CONSS?|VARS?)|LINKING(?:CONSS?|VARS?)|STATICVARS?):?)(?!\S)"
)
_WORD = re.compile(r"\S+")


class Layout(NamedTuple):
    """The blocks of a matrix, with the names that a .dec file has for its rows and variables."""

    A: Any
    row_names: Sequence[str]
    variable_names: Sequence[str]
    blocks: Blocks


class _Reader:
    def __init__(self, path: FilePath, rows: Names, variables: Names, free_rows: Sequence[str]) -> None:
        self._path = path
        self._free_rows = set(free_rows)
        self.text = read_text(path, MOST_MEGABYTES)
        if any(mark in self.text for mark in "#*%/\\"):
            self.text = _COMMENT.sub("", self.text)
        self.settings: dict[str, int] = {}
        self.placed = {names.kind: np.full(len(names.names), _UNLISTED) for names in (rows, variables)}

    def place(self, names: Names | None, block: int, start: int, end: int) -> None:
        """Put the names between two keywords into a block."""
        words = self.text[start:end].split()
        if not words:
            return
        if names is None:
            where = self._where(self.text.index(words[0], start))
            raise ModelError(f"{where}: expected NBLOCKS n, BLOCK n or MASTERCONSS, not {words[0][:60]!r}")
        placed = self.placed[names.kind]
        exact: Any = list(map(names.exact.get, words))
        if None not in exact and np.isin(placed[exact], (_UNLISTED, block)).all():
            placed[exact] = block
            return
        for index, where in self._one_by_one(names, start, end):
            if placed[index] not in (_UNLISTED, block):
                raise ModelError(f"{where}: {names.kind} {names.names[index]!r} is listed in two places")
            placed[index] = block

    def _where(self, at: int) -> str:
        return f"{self._path}, line {self.text.count(chr(10), 0, at) + 1}"

    def _one_by_one(self, names: Names, start: int, end: int) -> Iterator[tuple[int, str]]:
        first_line = self.text.count("\n", 0, start) + 1
        for number, line in enumerate(self.text[start:end].split("\n"), first_line):
            where = f"{self._path}, line {number}"
            for word in _WORD.finditer(line):
                if word[0] in self._free_rows and names.kind == "row":
                    continue
                if (index := names.get(word[0], where)) is not None:
                    yield index, where
                    continue
                index = names.get(line[word.start() :].strip(), where)  # in fixed MPS a name may have spaces
                if index is None:
                    presolved = " The file is for a presolved model." * bool(self.settings.get("PRESOLVED"))
                    raise ModelError(f"{names.unknown(word[0][:200], where)}{presolved}")
                yield index, where
                break


def read_blocks(path: FilePath, rows: Names, variables: Names, free_rows: Sequence[str] = ()) -> Blocks:
    reader = _Reader(path, rows, variables, free_rows)
    settings = reader.settings
    numbers: dict[int, int] = {}
    names = None  # of what the current section lists
    block = LINKING
    at = 0
    for found in _KEYWORD.finditer(reader.text):
        reader.place(names, block, at, found.start())
        at = found.end()
        word = (found[1] or found[3]).upper()
        names = variables if "VAR" in word else rows
        if word.startswith("BLOCK"):
            block = numbers.setdefault(int(found[2]), len(numbers))
        elif found[3]:
            block = LINKING
            settings[f"master {names.kind}"] = 1
        else:
            names = None
            settings[word] = int(found[2])
    reader.place(names, block, at, len(reader.text))
    if settings.get("NBLOCKS", len(numbers)) != len(numbers):
        raise ModelError(f"{path} lists {len(numbers)} blocks, but its NBLOCKS is {settings['NBLOCKS']}")
    if not numbers:
        raise ModelError(f"{path} lists no blocks")
    unlisted = picked(rows.names, np.flatnonzero(reader.placed["row"] == _UNLISTED))
    if unlisted and "master row" in settings and not settings.get("CONSDEFAULTMASTER"):
        warnings.warn(
            f"{path} does not list {listing(unlisted)}; unlisted rows link the blocks", stacklevel=3
        )
    of_row = np.maximum(reader.placed["row"], LINKING)
    return Blocks([f"block {n}" for n in numbers], of_row, np.maximum(reader.placed["variable"], SHARED))


def plain_names(problem: Problem) -> tuple[list[str], list[str]]:
    """Names without spaces for the rows and variables of a problem that came from no LP file."""
    form = problem.form
    word = lambda name: "_".join(name.replace("'", "").replace("\\", "/").split())
    rows = [word(form.rows.name(k)) for k in range(form.rows.count)]
    return rows, [word(form.variable_name(i)) for i in range(form.size)]


def _layout_of(model: Problem | Model) -> Layout:
    if isinstance(model, Split):
        original = as_problem(model.original)
        A = original.form.rows.A
        names = list(dict.fromkeys(model.labels))
        block = np.array([names.index(label) for label in model.labels])
        return Layout(A, *plain_names(original), Blocks(names, blocks_of_rows(A, block), block))
    problem = as_problem(model)
    if isinstance(problem, MREEM) and problem.ledger.layout:
        return problem.ledger.layout
    if not isinstance(problem, BlockVI):
        raise ModelError("this problem has no blocks; find some with blocks='auto'")
    numbers = np.arange(len(problem.blocks))
    of_variable = np.repeat(numbers, [block.size for block in problem.blocks])
    of_row = np.repeat([*numbers, LINKING], [*(len(block.b) for block in problem.blocks), len(problem.h)])
    names = [block.name for block in problem.blocks]
    return Layout(problem.form.rows.A, *plain_names(problem), Blocks(names, of_row, of_variable))


def check_blocks_destination(path: FilePath, overwrite: bool) -> None:
    check_replaceable(path, "a .dec file", _is_ours, overwrite)


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE.encode()


def write_blocks(problem: Problem | Model, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a problem's blocks as a GCG .dec file, which `vd.load` takes as `blocks`.

    It replaces only a file that it wrote, unless `overwrite` is True.
    """
    check_blocks_destination(path, overwrite)
    require_matrices(as_problem(problem), "write_blocks")
    A, row_names, variable_names, blocks = _layout_of(problem)
    in_rows = np.bincount(A[blocks.of_row != LINKING].indices, minlength=A.shape[1]) > 0
    lines = [_SIGNATURE, "PRESOLVED", "0", "NBLOCKS", str(len(blocks.names))]
    for r in range(len(blocks.names)):
        lines += [f"BLOCK {r + 1}", *picked(row_names, np.flatnonzero(blocks.of_row == r))]
    lines += ["MASTERCONSS", *picked(row_names, np.flatnonzero(blocks.of_row == LINKING))]
    for r in range(len(blocks.names)):
        if loose := picked(variable_names, np.flatnonzero((blocks.of_variable == r) & ~in_rows)):
            lines += [f"BLOCKVARS {r + 1}", *loose]
    with atomic_path(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", "utf-8")

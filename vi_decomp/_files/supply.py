"""An LP with named variables and rows, from an MPS or LP file or from linopy."""

import itertools
import re
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from .._base.arrays import INFINITE_BOUND, Array
from .._base.errors import ModelError, listing, suggestion
from .names import Names
from .text import FilePath, read_text

MOST_MEGABYTES = 1000
_SEMI = (highspy.HighsVarType.kSemiContinuous, highspy.HighsVarType.kSemiInteger)


class OneSided(NamedTuple):
    """Rows A x <= b, or = b."""

    A: sp.csr_array
    b: Array
    equal: Array
    names: list[str]


@dataclass(frozen=True, eq=False)
class Supply:
    """min c·x + offset, row_lower <= A x <= row_upper, lower <= x <= upper. A maximisation is negated."""

    c: Array
    A: sp.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    variable_names: list[str]
    row_names: list[str]
    offset: float = 0.0
    maximises: bool = False
    free_rows: tuple[str, ...] = ()  # which HiGHS leaves out

    @cached_property
    def variables(self) -> Names:
        return Names(self.variable_names, "variable")

    @cached_property
    def rows(self) -> Names:
        return Names(self.row_names, "row")

    def one_sided(self, rows: Array) -> OneSided:
        """These rows in order, with >= rows negated, ranges split in two and free rows left out."""
        low, high = self.row_lower[rows], self.row_upper[rows]
        sides = np.c_[(low > -INFINITE_BOUND) & (low != high), high < INFINITE_BOUND]
        at, is_upper = np.nonzero(sides)
        sign = 2.0 * is_upper - 1
        names = [
            self.row_names[rows[k]] + (" (lower)", " (upper)")[side] * bool(sides[k].all())
            for k, side in zip(at, is_upper)
        ]
        A = sp.csr_array(sp.diags_array(sign) @ self.A[rows[at]])
        return OneSided(A, sign * np.where(is_upper, high[at], low[at]) + 0.0, (low == high)[at], names)


def lp_suffix(path: FilePath) -> str | None:
    """ ".mps" or ".lp" for the name of such a file, gzipped or not."""
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in (".mps", ".lp") else None


def _dropped_integrality(count: int, source: Any) -> None:
    if count:
        warnings.warn(f"{source}: integrality is dropped from {count} variables", stacklevel=4)


def _read_by_highs(text: str, suffix: str, path: FilePath) -> Any:
    """HiGHS only logs what it leaves out of a model, so its log decides whether the file is sound."""
    highs, log = highspy.Highs(), []
    for option, value in {
        "log_to_console": False,
        "small_matrix_value": 1e-12,
        "large_matrix_value": 1e20,
    }.items():
        highs.setOptionValue(option, value)  # type: ignore[call-overload]
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model{suffix}")
        copy.write_text(text + "\n", "utf-8", newline="")
        failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError
    complaints = [
        line.partition(":")[2].strip().replace(str(copy), str(path))
        for line in log
        if line.startswith(("WARNING", "ERROR"))
    ]
    if failed:
        raise ModelError(
            f"{path} cannot be read as an {suffix[1:].upper()} file: " + "\n".join(complaints[:3])
        )
    for complaint in complaints:
        if "|value|" in complaint:
            warnings.warn(f"{path}: coefficients of 1e-12 or less are taken as 0", stacklevel=4)
        elif unknown := re.match(r'Row name "(.*)" in (\w+) section is not defined', complaint):
            start = re.search(rf"(?im)^{unknown[2]}\b", text)
            at = re.compile(rf"\s{re.escape(unknown[1])}\s").search(text, start.start() if start else 0)
            line = f", line {text.count(chr(10), 0, at.end() - 1) + 1}" if at else ""
            hint = suggestion(unknown[1], highs.getLp().row_names_)
            raise ModelError(f"{path}{line}: row {unknown[1]!r} is not declared under ROWS.{hint}")
        elif re.search("ignored|same name", complaint):
            raise ModelError(f"{path} would not be read as it is written: {complaint}")
    if highs.getHessianNumNz():
        raise ModelError(f"{path} has a quadratic objective, and only linear programmes are read")
    return highs.getLp()


def _maximises(text: str, path: FilePath) -> bool:
    """Ways in which an MPS file says so that HiGHS overlooks."""
    if declared := re.search(r"(?im)^OBJSENSE?\s+(MAX|MIN)", text):
        return declared[1].upper() == "MAX"
    if text.startswith("*SENSE:Max"):
        warnings.warn(f"{path} is maximised, as PuLP's comment on its first line says", stacklevel=4)
        return True
    return False


def read_supply(path: FilePath) -> Supply:
    suffix = lp_suffix(path)
    if suffix is None:
        raise ModelError(f"{path}: an LP is read from a .mps or .lp file, which may be gzipped")
    text = read_text(path, MOST_MEGABYTES)
    if suffix == ".lp" and not re.search(r"(?im)(^|\s)end\s*(\\.*)?$", text):
        raise ModelError(f"{path} has no End line, so it may be cut short")
    lp = _read_by_highs(text, suffix, path)
    names = list(lp.col_names_)
    if not lp.num_col_:
        raise ModelError(f"{path} has no variables")
    if (len(names), len(lp.row_names_)) != (lp.num_col_, lp.num_row_):
        raise ModelError(f"{path} uses a name twice")
    maximises, free_rows = lp.sense_ == highspy.ObjSense.kMaximize, []
    if suffix == ".mps":
        maximises = maximises or _maximises(text, path)
        free_rows = re.findall(r"(?m)^\s*N\s+(\S+)\s*$", text.partition("\nCOLUMNS")[0])
    sign, matrix = -1.0 if maximises else 1.0, lp.a_matrix_
    A = sp.csc_array((matrix.value_, matrix.index_, matrix.start_), (lp.num_row_, lp.num_col_), dtype=float)
    c, lower, upper = sign * np.array(lp.col_cost_) + 0.0, np.array(lp.col_lower_), np.array(lp.col_upper_)
    kinds = lp.integrality_
    _dropped_integrality(len(kinds) - Counter(kinds)[highspy.HighsVarType.kContinuous], path)
    semi = [i for i, kind in enumerate(kinds) if kind in _SEMI]
    lower[semi], upper[semi] = np.minimum(lower[semi], 0), np.maximum(upper[semi], 0)
    _warn_of_stray_bounds(path, names, (np.diff(A.indptr) == 0) & (c == 0), (lower != 0) | (upper < np.inf))
    limits = np.array(lp.row_lower_, float), np.array(lp.row_upper_, float)
    rows = list(lp.row_names_)
    return Supply(
        c, A.tocsr(), *limits, lower, upper, names, rows, sign * lp.offset_, maximises, (*free_rows,)
    )


def _warn_of_stray_bounds(path: FilePath, names: list[str], unused: Array, bounded: Array) -> None:
    """A bound on a misspelt name makes a new variable, and leaves the intended one without it."""
    if stray := [names[i] for i in np.flatnonzero(unused & bounded)]:
        hint = suggestion(stray[0], (names[i] for i in np.flatnonzero(~unused)))
        warnings.warn(
            f"{path} bounds {listing(map(repr, stray))}, in no row and at no cost.{hint}", stacklevel=4
        )


def _labelled(families: Any) -> dict[int, str]:
    """linopy's number for each variable or row, with a name such as ship[a,b]."""
    names = {}
    for family, members in families.items():
        labels = members.labels
        places = itertools.product(*(labels.get_index(dimension) for dimension in labels.dims))
        for label, place in zip(labels.values.ravel().tolist(), places):
            parts = [str(part) for key in place for part in (key if isinstance(key, tuple) else [key])]
            names[label] = f"{family}[{','.join(parts)}]" if parts else str(family)
    return names


def linopy_supply(model: Any, where: str) -> Supply:
    if not len(model.variables):
        raise ModelError(f"{where}: the model has no variables")
    if model.is_quadratic:
        raise ModelError(f"{where}: the objective is quadratic; vd.NonlinearSupply adds convex costs")
    if len(getattr(model.variables, "sos", ())):
        raise ModelError(f"{where}: special ordered sets are not linear")
    matrices, variables, rows = model.matrices, _labelled(model.variables), _labelled(model.constraints)
    size, maximises = len(matrices.vlabels), model.objective.sense == "max"
    labels = list(matrices.clabels) if len(model.constraints) else []
    A = sp.csr_array(matrices.A if labels else (0, size), dtype=float)
    b, sense = (np.array(matrices.b, float), matrices.sense) if labels else (np.zeros(0), np.zeros(0, str))
    kinds = np.asarray(matrices.vtypes)
    _dropped_integrality(int(np.sum(kinds != "C")), where)
    return Supply(
        np.array(matrices.c, float) * (-1 if maximises else 1),
        A,
        np.where(sense == "<", -np.inf, b),
        np.where(sense == ">", np.inf, b),
        np.where(kinds == "S", np.minimum(matrices.lb, 0), matrices.lb).astype(float),
        np.array(matrices.ub, float),
        [variables[label] for label in matrices.vlabels],
        [rows[label] for label in labels],
        maximises=maximises,
    )

"""Variational inequalities and their decomposition. The public interface is `__all__`, and `plots`."""

import importlib

import jax

jax.config.update("jax_enable_x64", True)

from . import (
    _analysis,
    _classes,
    _cluster,
    _decompositions,
    _driver,
    _files,
    _forms,
    _operators,
    _sensitivity,
    _solvers,
)
from ._analysis import *
from ._base.errors import ModelError
from ._classes import *
from ._cluster import *
from ._decompositions import *
from ._driver import *
from ._files import *
from ._forms import *
from ._operators import *
from ._sensitivity import *
from ._solvers import *

__version__ = "0.1.0"

__all__ = ["ModelError"]
__all__ += _operators.__all__
__all__ += _forms.__all__
__all__ += _driver.__all__
__all__ += _solvers.__all__
__all__ += _decompositions.__all__
__all__ += _classes.__all__
__all__ += _sensitivity.__all__
__all__ += _files.__all__
__all__ += _cluster.__all__
__all__ += _analysis.__all__


def __getattr__(name: str) -> object:
    if name == "plots":  # Matplotlib is slow to import
        return importlib.import_module(".plots", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

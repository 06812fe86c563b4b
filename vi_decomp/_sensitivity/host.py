"""Running methods, which call JAX themselves, from inside compiled code."""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import jax
import numpy as np

Answer = TypeVar("Answer")
_PIECE = 8192  # numbers; XLA copies under 100 kB on the calling thread
_ONE_AT_A_TIME = threading.RLock()  # XLA may make several callbacks at once


@cache
def _own_device() -> Any:
    """A CPU device with threads of its own.

    A callback holds one of XLA's threads. If JAX calls inside it needed the same threads, they would wait for
    ever on a machine with few cores.
    """
    from jaxlib.xla_client import make_cpu_client

    client: Any = make_cpu_client(asynchronous=False)
    return client.devices()[0]


def on_host(method: Callable[..., Answer]) -> Callable[..., Answer]:
    """A method that gets NumPy arrays in place of JAX's, and whose JAX calls go to `_own_device`."""

    @wraps(method)
    def hosted(self: Any, *arguments: Any) -> Answer:
        arguments = jax.tree.map(lambda a: np.asarray(a) if isinstance(a, jax.Array) else a, arguments)
        with _ONE_AT_A_TIME, jax.default_device(_own_device()):
            return method(self, *arguments)

    return hosted


def call_host(function: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """`jax.pure_callback`, with the arguments sent in pieces.

    JAX copies a large argument on XLA's threads, of which the callback may hold the only one.
    """
    leaves, tree = jax.tree.flatten(arguments)
    layout = [leaf.shape for leaf in leaves]
    pieces = [[leaf.ravel()[k : k + _PIECE] for k in range(0, leaf.size or 1, _PIECE)] for leaf in leaves]

    def joined(pieces: list[list[Any]]) -> Any:
        whole = [np.concatenate(own).reshape(shape) for own, shape in zip(pieces, layout)]
        return function(*jax.tree.unflatten(tree, whole))

    return jax.pure_callback(joined, shapes, pieces, vmap_method="sequential")

"""The driver, the certificate and the result. Every method runs through these."""

from .certificate import Certificate, certify
from .method import Method, Step, Stop, methods
from .result import Iteration, Result, Status
from .run import Run
from .solve import solve as solve  # the public one, in _cluster, adds workers and checkpoints

__all__ = [
    "Certificate",
    "Iteration",
    "Method",
    "Result",
    "Run",
    "Status",
    "Step",
    "Stop",
    "certify",
    "methods",
]

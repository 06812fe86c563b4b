"""The driver, the certificate and the result. Every method runs through these."""

from .certificate import Certificate, certify
from .method import Method, Step, Stop, methods
from .result import Iteration, Result, Status
from .run import Run
from .solve import solve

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
    "solve",
]

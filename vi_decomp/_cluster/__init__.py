"""Blocks in other processes and on other machines, and runs that survive a crash."""

from .addresses import TLS
from .owner_side import serve_region
from .processes import connect, local_cluster
from .remote_market import RemoteMarket
from .solve import solve

__all__ = ["TLS", "RemoteMarket", "connect", "local_cluster", "serve_region", "solve"]

"""The catalogue, modelling by name, and models and results in files."""

from .calibration import calibrate
from .catalogue import catalogue
from .links import Cap, Trade
from .loading import load
from .named import NamedMarket, NamedRegion
from .saved_result import load_result, save_result
from .table_reader import read_table
from .tables import tables, write_tables

__all__ = [
    "Cap",
    "NamedMarket",
    "NamedRegion",
    "Trade",
    "calibrate",
    "catalogue",
    "load",
    "load_result",
    "read_table",
    "save_result",
    "tables",
    "write_tables",
]

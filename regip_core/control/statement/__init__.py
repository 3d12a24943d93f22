"""A problem as it was declared, before any discretization. Stored solutions look for their records here."""

from .packing import Packed
from .phase import Phase
from .quantity import UNKNOWNS, Kind, Quantity, rate_name
from .whole import End, Statement

__all__ = ["UNKNOWNS", "End", "Kind", "Packed", "Phase", "Quantity", "Statement", "rate_name"]

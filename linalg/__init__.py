"""Sparse symmetric indefinite systems for RegIP. Internal: nothing here is public."""

from linalg._matrix import SymmetricMatrix
from linalg.backend import Interrupted, check_deadline
from linalg.native.threads._team import Team
from linalg.native.threads.cores import free_cores
from linalg.system import BACKENDS, LinearSystem

__all__ = ["BACKENDS", "Interrupted", "LinearSystem", "SymmetricMatrix", "Team", "check_deadline", "free_cores"]

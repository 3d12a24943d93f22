"""Problems that are solved again at each step of a running plant."""

from .controller import Controller
from .estimator import Estimator

__all__ = ["Controller", "Estimator"]

"""SciPy's `minimize`, `least_squares` and `curve_fit`, solved by RegIP."""

from .curves import curve_fit
from .fits import least_squares
from .solver import minimize

__all__ = ["curve_fit", "least_squares", "minimize"]

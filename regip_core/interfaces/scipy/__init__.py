"""SciPy's `minimize`, solved by RegIP. The same function serves as `method=` of SciPy's own."""

from .solver import minimize

__all__ = ["minimize"]

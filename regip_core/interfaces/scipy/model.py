"""The arguments of SciPy's `minimize`, as a `Problem`. cyipopt's `minimize_ipopt` takes the same, and a few more."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ... import Problem
from ..ipopt_options import warn
from . import complex_step
from .calls import Counted
from .constraints import read_bounds
from .functions import Function, Vector, as_matrix, bind, by_columns, is_named, with_derivative
from .rows import Rows

# A Hessian from `hessp` costs a product for each variable. Beyond this many, an approximation is cheaper.
MOST_PRODUCTS = 2000


class Model(Rows):
    """`problem`, the keywords `data` that made it, and the `blocks` whose rows are stacked in it."""

    def __init__(
        self,
        fun: Function,
        x0: Any,
        args: Any,
        kwargs: Mapping[str, Any],
        jac: Any,
        hess: Any,
        hessp: Function | None,
        bounds: Any,
        constraints: Any,
        lower_triangle: bool = False,
    ) -> None:
        """With `lower_triangle`, only that part of each Hessian is read."""
        args = args if isinstance(args, tuple) else (args,)
        self.fun = Counted(bind(fun, args, kwargs, "fun"))
        objective, gradient = with_derivative(self.fun, jac, args, kwargs, "")
        x0 = np.atleast_1d(x0)
        self._lower_triangle = lower_triangle
        lower, upper = read_bounds(bounds, x0.size)
        box = Problem(x0, objective, lower=lower, upper=upper)
        inside = np.clip(box.x0, *(limits := (box.lower, box.upper)))
        if is_named(jac, "cs"):
            gradient = complex_step.derivative(objective, inside, *limits, "fun")
        super().__init__(constraints, inside, limits)
        self._objective_hessian = self._usable_hessian(hess, hessp, args, kwargs)
        hessian = self._hessian if self._objective_hessian else None
        self.data: dict[str, Any] = dict(
            objective=objective, gradient=gradient, hessian=hessian, lower=lower, upper=upper, **self.keywords()
        )
        self.problem = Problem(x0, **self.data)

    def _usable_hessian(self, hess: Any, hessp: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Any:
        """The objective's Hessian, provided that every other part of the Lagrangian's is known too."""
        function, reason = None, None
        if callable(hess):
            function = bind(hess, args, kwargs, "hess")
        elif hessp is not None:
            product = bind(hessp, args, kwargs, "hessp")
            function = lambda x: by_columns(lambda p: product(x.copy(), p), self.n)  # noqa: E731
            if self.n > MOST_PRODUCTS:
                reason = f"hessp would be called {self.n} times an iteration"
        missing = self.without_hessian()
        if function and missing:
            reason = f"{missing[0]} has no hess"
        elif not function and any(block.hessian for block in self.blocks):
            reason = "the objective has no hess"
        if reason:
            warn(f"The Hessian of the Lagrangian is approximated as a whole, since {reason}.")
        return None if reason else function

    def _hessian(self, x: Vector, y: Vector, sigma: float) -> Any:
        total = self.add_hessians(sigma * as_matrix(self._objective_hessian(x.copy()), (self.n, self.n), "hess"), x, y)
        if self._lower_triangle:
            return sparse.tril(total) if sparse.issparse(total) else np.tril(total)
        return total

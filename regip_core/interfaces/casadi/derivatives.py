"""Derivatives of a solver's outputs, for CasADi's algorithmic differentiation to call."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import casadi as ca
import numpy as np

from ..bound_rows import NO_ROWS, BoundRows
from .functions import Vector
from .nlp import Nlp
from .program import LIMITS
from .symbolic import first_derivatives
from .transfer import BufferFunction, fill, vectors


class Derivative(BufferFunction):
    """Maps the solver's inputs, its outputs and `count` seeds of one side to the sensitivities of the other side."""

    def __init__(self, name: str, solver: ca.Function, nlp: Nlp, count: int, forward: bool) -> None:
        inputs = [solver.sparsity_in(i) for i in range(solver.n_in())]
        outputs = [solver.sparsity_out(i) for i in range(solver.n_out())]
        seeds, results = (inputs, outputs) if forward else (outputs, inputs)
        seeds, results = ([ca.repmat(pattern, 1, count) for pattern in side] for side in (seeds, results))
        super().__init__(name, inputs + outputs + seeds, results)
        self._nlp, self._count, self._forward = nlp, count, forward
        self._model = solver.oracle()
        self._partials = _partials(self._model)

    # A solver whose model calls this one needs second derivatives, which RegIP's sensitivities do not give.

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, *names: Any) -> ca.Function:
        return _renamed(self._symbolic.forward(count), name, *names)

    def get_reverse(self, count: int, name: str, *names: Any) -> ca.Function:
        return _renamed(self._symbolic.reverse(count), name, *names)

    @cached_property
    def _symbolic(self) -> ca.Function:
        return first_derivatives(self._model, self._nlp.sense, self, self._forward)

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        with self._nlp.lock:
            fill(results, self._evaluate(vectors(arguments, self._inputs)))
        return 0

    def _evaluate(self, values: list[Vector]) -> list[Any]:
        _, p, *limits, _, _, x, _, _, z, y, _ = values[:14]
        nlp, sense = self._nlp, self._nlp.sense
        nlp.program.assert_idle()
        # CasADi may ask about any earlier solution, and a start at that solution brings its factors back.
        result = nlp.solve(x, p, limits, sense * z, sense * y)
        if not result.success:
            return [np.nan] * len(self._outputs)
        f_p, *matrices = self._partials(x, p, y)
        l_xp, g_p, g_x, l_pp = (matrix.tocsc() for matrix in matrices)
        sensitivity = nlp.program.solver.sensitivity(lambda *_: (sense * f_p.full().ravel(), sense * l_xp, g_p))
        rows = nlp.bound_rows or BoundRows(NO_ROWS, limits)
        signs = rows.to_bounds(result.y, result.z)[1]
        assert signs is not None

        def forward(_: Vector, dp: Vector, *seeds: Vector) -> list[Any]:
            # Where a row is a bound, the parameters move that bound.
            bounds = rows.limit_changes([seeds[0], seeds[1], seeds[2] - g_p @ dp, seeds[3] - g_p @ dp])[:2]
            d = sensitivity.forward(parameters=dp, **dict(zip(LIMITS, [*bounds, *seeds[2:4]], strict=True)))
            dy, dz = rows.to_rows(sense * d.y, sense * d.z, signs)
            return [d.x, [sense * d.objective], g_x @ d.x + g_p @ dp, dz, dy, -(l_xp.T @ d.x + g_p.T @ dy + l_pp @ dp)]

        def reverse(on_x: Vector, on_f: Vector, on_g: Vector, on_z: Vector, on_y: Vector, on_p: Vector) -> list[Any]:
            on_y, on_z = rows.multiplier_weights(sense * (on_y - g_p @ on_p), sense * on_z, signs)
            on_x = on_x + g_x.T @ on_g - l_xp @ on_p
            by_p, *inner = sensitivity.adjoint(x=on_x, y=on_y, z=on_z, objective=sense * on_f[0])
            by_limits = rows.limit_gradients(cast(list[Vector], inner))
            on_g = on_g - (by_limits[2] + by_limits[3] - inner[2] - inner[3])
            return [0 * x, by_p + g_p.T @ on_g - l_pp @ on_p, *by_limits, 0 * z, 0 * y]

        directions = zip(*(np.split(seed, self._count) for seed in values[14:]), strict=True)
        columns = [forward(*seeds) if self._forward else reverse(*seeds) for seeds in directions]
        return [np.concatenate(parts) for parts in zip(*columns, strict=True)]


def _renamed(function: ca.Function, name: str, inputs: Sequence[str], outputs: Sequence[str], _: Any) -> ca.Function:
    symbols = function.mx_in()
    return ca.Function(name, symbols, function.call(symbols), inputs, outputs)


def _partials(model: ca.Function) -> ca.Function:
    """Maps (x, p, y) to the derivatives of f, ∇L and g by p, of g by x, and of L twice by p."""
    kind: Any = ca.SX if model.is_a("SXFunction") else ca.MX
    x, p, y = (kind.sym("s", size) for size in (model.nnz_in(0), model.nnz_in(1), model.numel_out(1)))
    f, g = model(x, kind(model.sparsity_in(1), p))
    f, g = ca.sum1(ca.vec(ca.densify(f))), ca.vec(ca.densify(g))
    by_p = ca.gradient(f + ca.dot(y, g), p)
    matrices = [ca.jacobian(by_p, x).T, ca.jacobian(g, p), ca.jacobian(g, x), ca.jacobian(by_p, p)]
    return ca.Function("partials", [x, p, y], [ca.gradient(f, p), *matrices])

"""First derivatives of a solver's outputs, for CasADi's algorithmic differentiation to call."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .functions import Vector
from .program import LIMITS, Program
from .transfer import BufferFunction, fill, vectors


class Derivative(BufferFunction):
    """Maps the solver's inputs, its outputs and `count` seeds of one side to the sensitivities of the other side."""

    def __init__(self, name: str, solver: ca.Function, program: Program, count: int, forward: bool) -> None:
        inputs = [solver.sparsity_in(i) for i in range(solver.n_in())]
        outputs = [solver.sparsity_out(i) for i in range(solver.n_out())]
        seeds, results = (inputs, outputs) if forward else (outputs, inputs)
        seeds, results = ([ca.repmat(pattern, 1, count) for pattern in side] for side in (seeds, results))
        super().__init__(name, inputs + outputs + seeds, results)
        self._program, self._count, self._forward = program, count, forward
        self._partials = _partials(solver.oracle())

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        with self._program.lock:
            fill(results, self._evaluate(vectors(arguments, self._inputs)))
        return 0

    def _evaluate(self, values: list[Vector]) -> list[Any]:
        _, p, *limits, _, _, x, _, _, z, y, _ = values[:14]
        # CasADi may ask about any earlier solution, and a start at that solution brings its factors back.
        if not self._program.solve(x, p, limits, z, y).success:
            return [np.nan] * len(self._outputs)
        f_p, *matrices = self._partials(x, p, y)
        l_xp, g_p, g_x, l_pp = (matrix.tocsc() for matrix in matrices)
        sensitivity = self._program.solver.sensitivity(lambda *_: (f_p.full().ravel(), l_xp, g_p))

        def forward(_: Vector, dp: Vector, *seeds: Vector) -> list[Any]:
            d = sensitivity.forward(parameters=dp, **dict(zip(LIMITS, seeds, strict=False)))
            return [d.x, [d.objective], g_x @ d.x + g_p @ dp, d.z, d.y, -(l_xp.T @ d.x + g_p.T @ d.y + l_pp @ dp)]

        def reverse(on_x: Vector, on_f: Vector, on_g: Vector, on_z: Vector, on_y: Vector, on_p: Vector) -> list[Any]:
            on_x, on_y = on_x + g_x.T @ on_g - l_xp @ on_p, on_y - g_p @ on_p
            by_p, *by_limits = sensitivity.adjoint(x=on_x, y=on_y, z=on_z, objective=on_f[0])
            return [0 * x, by_p + g_p.T @ on_g - l_pp @ on_p, *by_limits, 0 * z, 0 * y]

        directions = zip(*(np.split(seed, self._count) for seed in values[14:]), strict=True)
        columns = [forward(*seeds) if self._forward else reverse(*seeds) for seeds in directions]
        return [np.concatenate(parts) for parts in zip(*columns, strict=True)]


def _partials(model: ca.Function) -> ca.Function:
    """Maps (x, p, y) to the derivatives of f, ∇L and g by p, of g by x, and of L twice by p."""
    kind: Any = ca.SX if model.is_a("SXFunction") else ca.MX
    x, p, y = (kind.sym("s", size) for size in (model.nnz_in(0), model.nnz_in(1), model.numel_out(1)))
    f, g = model(x, kind(model.sparsity_in(1), p))
    f, g = ca.sum1(ca.vec(ca.densify(f))), ca.vec(ca.densify(g))
    by_p = ca.gradient(f + ca.dot(y, g), p)
    matrices = [ca.jacobian(by_p, x).T, ca.jacobian(g, p), ca.jacobian(g, x), ca.jacobian(by_p, p)]
    return ca.Function("partials", [x, p, y], [ca.gradient(f, p), *matrices])

"""`nlpsol`: the signature, defaults and outputs of CasADi's solvers."""

from collections.abc import Mapping, Sequence
from time import perf_counter, process_time
from typing import Any

import casadi as ca
import numpy as np

from regip_core import Iteration, Result

from . import options as _options
from .functions import Functions, Vector, model_function
from .program import Program
from .stats import statistics
from .transfer import BufferFunction, Reader, Writer, fill

INPUTS = ("x0", "p", "lbx", "ubx", "lbg", "ubg", "lam_x0", "lam_g0")
OUTPUTS = ("x", "f", "g", "lam_x", "lam_g", "lam_p")
_DEFAULTS = (0.0, 0.0, -np.inf, np.inf, -np.inf, np.inf, 0.0, 0.0)
_POSITIONS = {name: i for i, name in enumerate(INPUTS)}
# An expression that calls a solver does not keep its Python half alive.
_EMBEDDED: dict[int, "Solver"] = {}


def nlpsol(name: str, *arguments: Any) -> "Solver":
    """`nlpsol(name, nlp, options)`, or CasADi's `nlpsol(name, plugin, nlp, options)`. The options may be left out.

    RegIP solves the problem whichever plugin is named.
    """
    plugin = "ipopt"
    if arguments and isinstance(arguments[0], str):
        plugin, arguments = arguments[0], arguments[1:]
    if not isinstance(name, str) or len(arguments) not in (1, 2):
        raise TypeError("call nlpsol(name, nlp, options) or nlpsol(name, plugin, nlp, options); options are optional")
    nlp, options = (*arguments, None)[:2]
    return Solver(name, model_function(nlp), _options.read(options, plugin))


class Solver(BufferFunction):
    """A `casadi.Function` of (x0, p, lbx, ubx, lbg, ubg, lam_x0, lam_g0) to (x, f, g, lam_x, lam_g, lam_p)."""

    def __init__(self, name: str, model: ca.Function, settings: _options.Settings) -> None:
        x, p, g = model.sparsity_in(0), model.sparsity_in(1), ca.Sparsity.dense(model.numel_out(1))
        inputs, outputs = [x, p, x, x, g, g, x, g], [x, ca.Sparsity.dense(1), g, x, g, p]
        super().__init__(name, inputs, outputs)
        self._model, self._settings = model, settings
        self._program = Program(Functions(model, settings), settings.engine)
        if settings.iteration_callback is not None:
            self._program.solver.update(callback=self._report)
        self._readers = [Reader(*pair) for pair in zip(INPUTS, inputs, strict=True)]
        self._defaults = [np.full(pattern.nnz(), value) for pattern, value in zip(inputs, _DEFAULTS, strict=True)]
        self._writer = Writer(outputs)
        self._last: tuple[Result, float, float] | None = None

    def __call__(self, *positional: Any, **named: Any) -> Any:
        given: Mapping[str, Any] = named
        if positional:
            if named or len(positional) != len(INPUTS):
                raise TypeError(f"give all of {', '.join(INPUTS)} in order, or some of them by name")
            given = dict(zip(INPUTS, positional, strict=True))
        arguments = self._defaults.copy()
        for name, value in given.items():
            if (i := _POSITIONS.get(name)) is None:
                raise TypeError(f"unknown argument {name!r}. The arguments are {', '.join(INPUTS)}.")
            if type(value) is ca.MX or type(value) is ca.SX:
                _EMBEDDED[id(self)] = self
                return super().__call__(*positional, **named)
            arguments[i] = self._readers[i].read(value)
        outputs = self._writer.write(self._solve(arguments))
        return tuple(outputs) if positional else dict(zip(OUTPUTS, outputs, strict=True))

    def stats(self, memory: int = 0) -> dict[str, Any]:
        """The last solve, under the keys of CasADi's Ipopt plugin; "result" holds RegIP's own `Result`."""
        if self._last is None:
            raise RuntimeError("there are no stats before the first solve")
        return statistics(*self._last)

    def _solve(self, arguments: list[Vector]) -> list[Any]:
        wall, process = perf_counter(), process_time()
        x0, p, *limits, z0, y0 = arguments
        # Zeros are CasADi's default, and say nothing about the solution.
        warm = np.count_nonzero(y0) or np.count_nonzero(z0)
        result = self._program.solve(x0, p, limits, z0 if warm else None, y0 if warm else None)
        lam_p = self._program.functions.parameter_multipliers(result.x, result.y)
        self._last = result, perf_counter() - wall, process_time() - process
        if self._settings.print_time:
            print(f"{self.name()}: {self._last[1]:.3g} s, of which {result.callback_seconds:.3g} s in evaluations")
        if self._settings.error_on_fail and not result.success:
            raise RuntimeError(f"nlpsol process failed. {result.status.name}: {result.message}")
        return [result.x, result.objective, result.constraints, result.z, result.y, lam_p]

    def _report(self, record: Iteration) -> bool:
        settings, functions = self._settings, self._program.functions
        if (own := settings.engine.get("callback")) and own(record):
            return True
        if record.iteration % settings.iteration_callback_step or record.x is None:
            return False
        values = self._writer.write(
            [record.x, record.objective, functions.constraints(record.x), record.z, record.y, 0.0]
        )
        callback = settings.iteration_callback
        return bool(callback(*(value if callback.numel_in(i) else ca.DM() for i, value in enumerate(values))))

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.name(), self._model, self._settings)

    # What CasADi needs in order to call the solver from `call`, `map` or an expression.

    def get_name_in(self, i: int) -> str:
        return INPUTS[i]

    def get_name_out(self, i: int) -> str:
        return OUTPUTS[i]

    def get_default_in(self, i: int) -> float:
        return _DEFAULTS[i]

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        pairs = zip(arguments, self._defaults, strict=True)
        fill(results, self._solve([np.frombuffer(given) if given else np.zeros(like.size) for given, like in pairs]))
        return 0

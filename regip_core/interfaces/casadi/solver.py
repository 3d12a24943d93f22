"""`nlpsol`: the signature, defaults and outputs of CasADi's solvers."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..ipopt_options import warn
from . import options as _options
from .derivatives import Derivative
from .functions import model_function
from .nlp import Nlp
from .transfer import BufferFunction, Reader, Writer, fill, vectors

INPUTS = ("x0", "p", "lbx", "ubx", "lbg", "ubg", "lam_x0", "lam_g0")
OUTPUTS = ("x", "f", "g", "lam_x", "lam_g", "lam_p")
_DEFAULTS = (0.0, 0.0, -np.inf, np.inf, -np.inf, np.inf, 0.0, 0.0)
_FUNCTIONS = {
    "nlp_f": (["x", "p"], ["f"]),
    "nlp_g": (["x", "p"], ["g"]),
    "nlp_grad": (["x", "p", "lam:f", "lam:g"], ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (["x", "p"], ["f", "grad:f:x"]),
    "nlp_jac_g": (["x", "p"], ["g", "jac:g:x"]),
    "nlp_hess_l": (["x", "p", "lam:f", "lam:g"], ["triu:hess:gamma:x:x"]),
}
NOT_PORTABLE = "RegIP's solver lives in Python, so CasADi can neither generate C code for it nor serialize it"
# An expression that calls a solver does not keep its Python half alive.
EMBEDDED: dict[int, "Solver"] = {}


class BadArgument(ValueError, RuntimeError):
    """CasADi raises RuntimeError for crossed limits and wrong shapes, and programs catch that."""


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


def _on_wrapper(name: str) -> Any:
    """A method of `Function` that makes another one. That must keep the defaults, and the solver alive."""
    return lambda self, *arguments: getattr(self.wrap(), name)(*arguments)


class Solver(BufferFunction):
    """A `casadi.Function` of (x0, p, lbx, ubx, lbg, ubg, lam_x0, lam_g0) to (x, f, g, lam_x, lam_g, lam_p)."""

    def __init__(self, name: str, model: ca.Function, settings: _options.Settings) -> None:
        x, p, g = model.sparsity_in(0), model.sparsity_in(1), ca.Sparsity.dense(model.numel_out(1))
        inputs, outputs = [x, p, x, x, g, g, x, g], [x, ca.Sparsity.dense(1), g, x, g, p]
        super().__init__(name, inputs, outputs)
        self._model, self._settings = model, settings
        self._nlp = Nlp(model, settings, None if settings.iteration_callback is None else self._report)
        self._reader = Reader(INPUTS, inputs, _DEFAULTS)
        self._derivatives: list[Derivative] = []
        self._writer = Writer(outputs)

    def __call__(self, *positional: Any, **named: Any) -> Any:
        given: Mapping[str, Any] = named
        if positional:
            if named or len(positional) != len(INPUTS):
                raise TypeError(f"give all of {', '.join(INPUTS)} in order, or some of them by name")
            given = dict(zip(INPUTS, positional, strict=True))
        with self._nlp.lock:
            try:
                arguments = self._reader.read(given)
                outputs = None if arguments is None else self._writer.write(self._nlp.call(arguments))
            except ValueError as error:
                if type(error) is not ValueError:
                    raise
                raise BadArgument(*error.args).with_traceback(error.__traceback__) from None
        if outputs is None:
            return tuple(self.call(list(positional))) if positional else self.call(named)
        if positional:
            return tuple(outputs)
        by_name = dict(zip(OUTPUTS, outputs, strict=True))
        return {name: by_name[name] for name in sorted(OUTPUTS)} if self._settings.as_ipopt else by_name

    def stats(self, memory: int = 0) -> dict[str, Any]:
        """The last solve, under the keys of CasADi's Ipopt plugin; "result" holds RegIP's own `Result`."""
        return self._nlp.stats()

    def oracle(self) -> ca.Function:
        """The model, of (x, p) to (f, g)."""
        symbols: Any = self._model.sx_in() if self._model.is_a("SXFunction") else self._model.mx_in()
        return ca.Function("nlp", symbols, self._model.call(symbols), ["x", "p"], ["f", "g"])

    def get_function(self, name: Any = None) -> Any:
        """One of the functions of CasADi's Ipopt plugin, such as "nlp_jac_g"; or without a name, their names."""
        if name is None:
            return list(_FUNCTIONS)
        if name not in _FUNCTIONS:
            raise ValueError(f"there is no function {name!r}. The functions are {', '.join(_FUNCTIONS)}.")
        return self.oracle().factory(name, *_FUNCTIONS[name], {"gamma": ["f", "g"]})

    def has_function(self, name: str) -> bool:
        return name in _FUNCTIONS

    def _report(self, outputs: list[Any]) -> bool:
        callback, values = self._settings.iteration_callback, self._writer.write(outputs)
        try:
            return bool(callback(*(value if callback.numel_in(i) else ca.DM() for i, value in enumerate(values))))
        except RuntimeError as error:
            stops = not self._settings.iteration_callback_ignore_errors
            if stops and not self._settings.as_ipopt:
                raise
            warn(f"The iteration callback failed: {error}")
            return stops

    def generate(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError(NOT_PORTABLE)

    generate_dependencies = save = serialize = generate

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.name(), self._model, self._settings)

    def __deepcopy__(self, memo: Any = None) -> "Solver":
        return Solver(self.name(), self._model, self._settings)

    __copy__ = __deepcopy__

    # What CasADi needs in order to call and differentiate the solver in `call`, `map` or an expression.
    # It never asks a Callback for its defaults, and would make each omitted limit 0.

    def call(self, arguments: Any, *flags: bool) -> Any:
        named = isinstance(arguments, dict)
        if any(isinstance(value, ca.MX | ca.SX) for value in (arguments.values() if named else arguments)):
            EMBEDDED[hash(self)] = self
        return super().call(dict(zip(INPUTS, _DEFAULTS, strict=True)) | arguments if named else arguments, *flags)

    def wrap(self, name: str | None = None) -> Any:
        symbols = self.mx_in()
        return ca.Function(name or self.name(), symbols, self.call(symbols), INPUTS, OUTPUTS, {"default_in": _DEFAULTS})

    factory, fold, map, mapaccum, jacobian, forward, reverse = (
        _on_wrapper(name) for name in ("factory", "fold", "map", "mapaccum", "jacobian", "forward", "reverse")
    )

    def default_in(self, i: int) -> float:
        return _DEFAULTS[i]

    def get_name_in(self, i: int) -> str:
        return INPUTS[i]

    def get_name_out(self, i: int) -> str:
        return OUTPUTS[i]

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        with self._nlp.lock:
            fill(results, self._nlp.call(vectors(arguments, self._inputs)))
        return 0

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, *_: Any) -> Derivative:
        self._derivatives.append(Derivative(name, self, self._nlp, count, forward=True))
        return self._derivatives[-1]

    def get_reverse(self, count: int, name: str, *_: Any) -> Derivative:
        self._derivatives.append(Derivative(name, self, self._nlp, count, forward=False))
        return self._derivatives[-1]

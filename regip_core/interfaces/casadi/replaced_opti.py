"""The methods of `Opti` while RegIP stands in for Ipopt. Each takes CasADi's own method as its first argument.

`OptiAdvanced(opti)` shares its state with `opti`, so a point stored there is seen by `value` and `debug`. What CasADi
would keep in its solver is kept beside it, in a `_State`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from .opti import SUCCESS, SUCCESS_OR_LIMIT, OptiNlp, OptiSolution, assert_accepted
from .solver import EMBEDDED

Method = Callable[..., Any]


@dataclass
class _State:
    nlp: OptiNlp | None  # None if another solver is chosen
    stats: dict[str, Any] | None = None
    borrowed: bool = False  # `nlp` is that of the Opti of which this one is a copy


STATES: WeakKeyDictionary[ca.Opti, _State] = WeakKeyDictionary()


def with_log(options: Any) -> Any:
    """A program that asks for Ipopt expects a log, unless it says otherwise. Its `verbose` is meant for CasADi."""
    if not isinstance(options, Mapping):
        return options
    return {"print_level": 5, "as_ipopt": True} | {name: value for name, value in options.items() if name != "verbose"}


def _solver(original: Method, opti: ca.Opti, name: str, *options: Any) -> None:
    original(opti, name, *options)
    given = dict(options[0]) if options else {}
    if options[1:] and options[1]:
        given["ipopt"] = options[1]
    given, state = with_log(_copied(given)), STATES.get(opti, _State(None))
    nlp = None if state.borrowed else state.nlp
    # Some packages choose the same solver again before each solve.
    if not (nlp and _plain(given) and _plain(nlp.options) and given == nlp.options):
        nlp = OptiNlp(given)
    STATES[opti] = _State(nlp if name == "ipopt" else None)


def _copied(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _copied(value) if isinstance(value, Mapping) else value for name, value in options.items()}


def _plain(value: Any) -> bool:
    """Whether `==` can compare it."""
    return all(map(_plain, value.values())) if isinstance(value, dict) else isinstance(value, str | int | float)


def _state(opti: ca.Opti) -> _State:
    if opti not in STATES:
        options = _earlier_options(opti)
        STATES[opti] = _State(None if options is None else OptiNlp(with_log(options)))
    return STATES[opti]


def _earlier_options(opti: ca.Opti) -> dict[str, Any] | None:
    """Ipopt's options, if `opti.solver` chose it before the replacement began.

    CasADi tells neither the choice nor the options. But it builds that solver for `to_function`, without solving, and
    the options are in its serialized form.
    """
    probe = ca.Opti.copy(opti)
    STATES[probe] = _State(None)
    parts = probe.to_function("probe", [], [probe.x]).find_functions()
    found = [part for part in parts if part.class_name() == "IpoptInterface" and part.name() == "solver"]
    if not found:
        return None
    # Each byte is written as two letters. The entries of the options follow their label, as they do a dict's heading.
    label = "".join(chr(97 + byte % 16) + chr(97 + byte // 16) for byte in b"IpoptInterface::opts")
    serializer = ca.StringSerializer({"debug": True})
    serializer.pack({})
    heading = serializer.encode()[: -2 * len("DJ" + 8 * "0")]
    _, labelled, entries = found[0].serialize({"debug": True}).partition(label)
    if not labelled:
        raise RuntimeError("RegIP cannot read the options of this Opti. Call opti.solver after replace_ipopt().")
    return {"ipopt": ca.StringDeserializer(heading + entries).unpack()}


def _solve(accepted: tuple[str, ...], original: Method, opti: ca.Opti) -> Any:
    state = _state(opti)
    if state.nlp is None:
        return original(opti)
    if state.borrowed:
        state.nlp, state.borrowed = OptiNlp(state.nlp.options), False
    callback, errors = getattr(opti, "_cb", None), list[Exception]()

    def report(iteration: int) -> bool:
        assert callback is not None
        try:
            callback.call(iteration)
        except Exception as error:  # a common way to stop Ipopt
            errors.append(error)
        return bool(errors)

    state.stats, shared = None, ca.OptiAdvanced(opti)  # which also clears CasADi's own pointer to the callback
    try:
        state.stats = state.nlp.solve(shared, None if callback is None else report)
    finally:
        if callback is not None:
            ca.Opti.callback_class(opti, callback)
    try:
        assert_accepted(state.stats, accepted, "opti.debug.value")
    except RuntimeError as error:
        raise error from (errors[0] if errors else None)
    return OptiSolution(ca.Opti.copy(opti), state.stats)


def _callback_class(original: Method, opti: ca.Opti, *callback: Any) -> None:
    """`opti.callback` keeps its function in `_cb`, but leaves it there when it is told to forget it."""
    original(opti, *callback)
    opti._cb = callback[0] if callback else None  # type: ignore[attr-defined]


def _copy(original: Method, opti: ca.Opti) -> Any:
    copy = original(opti)
    if opti in STATES:
        STATES[copy] = replace(STATES[opti], borrowed=True)
    return copy


def _to_function(original: Method, opti: ca.Opti, *arguments: Any) -> ca.Function:
    nlp = _state(opti).nlp
    return original(opti, *arguments) if nlp is None else nlp.to_function(opti.advanced, *arguments)


def _function_stats(original: Method, function: ca.Function, *arguments: Any) -> Any:
    """A function that calls one solver, as that of `to_function` does, has that solver's stats."""
    parts = function.find_functions(0) if EMBEDDED and function.is_a("MXFunction") else []
    solvers = [EMBEDDED[hash(part)] for part in parts if hash(part) in EMBEDDED]
    return solvers[0].stats() if len(solvers) == 1 else original(function, *arguments)


def _after_solve(answer: Method) -> Method:
    """A method that CasADi answers from its solver."""

    def method(original: Method, opti: ca.Opti, *arguments: Any) -> Any:
        state = STATES.get(opti, _State(None))
        if state.nlp is None or state.nlp.solver is None:
            return original(opti, *arguments)
        return answer(opti, state.stats or state.nlp.solver.stats(), state.nlp.solver, *arguments)

    return method


def _show_infeasibilities(opti: ca.OptiAdvanced, _: Any, __: Any, tol: float = 0.0, *options: Any) -> None:
    lower, values, upper = (np.ravel(opti.value(part)) for part in (opti.lbg, opti.g, opti.ubg))
    excess = np.maximum(lower - values, values - upper)
    print(f"Violated constraints, by at least {tol:g}:")
    for i in np.flatnonzero(~(excess < tol)).tolist():
        print(f"------- i = {i}/{values.size}: {lower[i]:g} <= {values[i]:g} <= {upper[i]:g} (viol {excess[i]:g})")
        print(opti.g_describe(i, *options))


OPTI_METHODS: dict[str, Method] = {
    "Opti_solver": _solver,
    "Opti_solve": partial(_solve, SUCCESS),
    "Opti_solve_limited": partial(_solve, SUCCESS_OR_LIMIT),
    "Opti_to_function": _to_function,
    "Function_stats": _function_stats,
    "Opti_callback_class": _callback_class,
    **dict.fromkeys(("Opti_copy", "Opti__debug", "Opti__advanced"), _copy),
    "Opti_stats": _after_solve(lambda _, stats, __: stats),
    "Opti_return_status": _after_solve(lambda _, stats, __: stats["return_status"]),
    "OptiAdvanced__casadi_solver": _after_solve(lambda _, __, solver: solver),
    "OptiAdvanced_solve_actual": _after_solve(lambda _, __, solver, arguments: solver.call(arguments)),
    "OptiAdvanced_show_infeasibilities": _after_solve(_show_infeasibilities),
}

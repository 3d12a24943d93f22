"""The one place where Ipopt's options become keywords of `RegIP`."""

import dataclasses
import difflib
import warnings
from collections.abc import Mapping
from typing import Any

import regip_core

__all__ = ["translate"]

# Ipopt prints its table of iterations from this level on.
_TABLE_LEVEL = 5

_RENAMED = {"mu_init": "mu0", "limited_memory_max_history": "lbfgs_memory", "maxit": "max_iter"}

# Ipopt enforces each of these beside the option on the right, so the smallest of a group decides.
_LIMITS = {
    "max_wall_time": "time_limit",
    "max_cpu_time": "time_limit",
    "constr_viol_tol": "tol",
    "dual_inf_tol": "tol",
    "compl_inf_tol": "tol",
    "acceptable_constr_viol_tol": "acceptable_tol",
    "acceptable_dual_inf_tol": "acceptable_tol",
    "acceptable_compl_inf_tol": "acceptable_tol",
}

_CHOICES: dict[str, tuple[str, dict[str, object]]] = {
    "hessian_approximation": ("hessian_approximation", {"exact": "auto", "limited-memory": "lbfgs"}),
    "nlp_scaling_method": ("scaling", {"none": False, "gradient-based": True, "user-scaling": True}),
}

_DERIVATIVE_TESTS = ("none", "first-order", "second-order", "only-second-order")

# Settings that ask for what RegIP always does. Any other value of these options is warned about.
_ALREADY_SO = {
    "sb": "yes",
    "warm_start_init_point": "yes",
    "bound_relax_factor": 0,
    "honor_original_bounds": "yes",
    "fixed_variable_treatment": "make_parameter",
    "check_derivatives_for_naninf": "yes",
    "obj_scaling_factor": 1,
    "derivative_test": "none",
    "print_user_options": "no",
    "print_timing_statistics": "no",
}

_ADVICE = {
    "linear_solver": "RegIP has its own sparse LDL^T; the option 'backend' chooses another.",
    "derivative_test": "It tests hand-written derivatives, in the SciPy and cyipopt interfaces only.",
    "obj_scaling_factor": "Multiply the objective by the factor instead.",
    "bound_relax_factor": "RegIP never widens a bound.",
    "warm_start_init_point": "A start is warm whenever multipliers are given.",
    "option_file_name": "RegIP reads no options file; give the options directly.",
}


def translate(options: Mapping[str, object]) -> dict[str, object]:
    """Return the `RegIP` keywords that mean what Ipopt's `options` mean.

    RegIP's own names pass through. An option with no meaning here is left out, with a `UserWarning`.
    """
    own = {field.name: field.default for field in dataclasses.fields(regip_core.Options)}
    given = {_text(name): _text(value) for name, value in options.items()}
    keywords: dict[str, Any] = {}
    for name, value in given.items():
        word = value.lower() if isinstance(value, str) else None
        if name in _CHOICES and word in _CHOICES[name][1]:
            keyword, meanings = _CHOICES[name]
            keywords[keyword] = meanings[word]
        elif name in own:
            keywords[name] = value
        elif name in _RENAMED:
            keywords.setdefault(_RENAMED[name], value)
        elif name in ("print_level", "outlev"):
            keywords.setdefault("verbose", _number(name, value) >= _TABLE_LEVEL)
        elif name == "obj_scaling_factor" and _number(name, value) < 0:
            # Dropping this one would minimize what the user means to maximize.
            raise ValueError(f"obj_scaling_factor={value} asks Ipopt to maximize. Negate the objective instead.")
        elif name in _LIMITS or (name == "acceptable_iter" and _number(name, value) == 0):
            continue
        elif name not in _ALREADY_SO or _ALREADY_SO[name] != (word or value):
            message = f"Option {name}={value!r} has no meaning in RegIP and is ignored. {_advice(name, own)}"
            warnings.warn(message.strip(), stacklevel=2)

    for name in sorted(given.keys() & _LIMITS.keys()):
        keyword, limit = _LIMITS[name], _number(name, given[name])
        current = keywords.get(keyword, own[keyword])
        if current is None or limit < _number(keyword, current):
            keywords[keyword] = limit
    if "acceptable_iter" in given and _number("acceptable_iter", given["acceptable_iter"]) == 0:
        keywords["acceptable_tol"] = keywords.get("tol", own["tol"])
    return keywords


def asks_derivative_test(options: Mapping[str, object]) -> bool:
    """Whether Ipopt's `derivative_test` is on. An interface that honours it keeps it from `translate`."""
    value = _text(options.get("derivative_test", "none"))
    if str(value).lower() not in _DERIVATIVE_TESTS:
        raise ValueError(f"Option derivative_test must be one of {', '.join(_DERIVATIVE_TESTS)}, not {value!r}.")
    return str(value).lower() != "none"


def print_derivative_test(problem: regip_core.Problem) -> None:
    """As in Ipopt, the solve goes on whatever the test finds."""
    try:
        print(regip_core.check_derivatives(problem))
    except ValueError as error:
        print(f"The derivatives could not be tested near the start: {error}")


def _text(value: Any) -> Any:
    """cyipopt takes names and values as bytes too."""
    return value.decode() if isinstance(value, bytes) else value


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"Option {name} must be a number, not {value!r}.") from None


def _advice(name: str, own: Mapping[str, object]) -> str:
    if name in _ADVICE:
        return _ADVICE[name]
    if name in _CHOICES:
        return f"The values that have a meaning are {', '.join(_CHOICES[name][1])}."
    known = {*own, *_RENAMED, *_LIMITS, *_CHOICES, "print_level"} - {name, "maxit"}
    close = difflib.get_close_matches(name, sorted(known), n=1, cutoff=0.85)
    return f"Did you mean {close[0]!r}?" if close else ""

"""Every option, declared once with its default, range and meaning."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from math import inf
from numbers import Integral, Real
from typing import Any

import numpy as np

Rule = tuple[str, Callable[[Any], bool]]


def _real(words: str, test: Callable[[float], bool]) -> Rule:
    return words, lambda v: (type(v) is float or (isinstance(v, Real) and not isinstance(v, bool))) and test(float(v))


def _integer(least: int) -> Rule:
    def test(v: Any) -> bool:
        return (type(v) is int or (isinstance(v, Integral) and not isinstance(v, bool))) and int(v) >= least

    return f"an integer of at least {least}", test


def _one_of(*choices: str) -> Rule:
    return "one of " + ", ".join(map(repr, choices)), lambda v: isinstance(v, str) and v in choices


def _or_none(rule: Rule) -> Rule:
    return f"{rule[0]}, or None", lambda v: v is None or rule[1](v)


_POSITIVE = _real("positive and finite", lambda v: 0 < v < inf)
_FRACTION = _real("in (0, 1)", lambda v: 0 < v < 1)
_RATE = _real("in [0, 1)", lambda v: 0 <= v < 1)
_FLAG: Rule = ("True or False", lambda v: isinstance(v, int | np.bool_) and v in (0, 1))


def _option(default: Any, rule: Rule, meaning: str) -> Any:
    return field(default=default, metadata={"range": rule[0], "accepts": rule[1], "help": meaning})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `RegIP`. Each field's metadata has its `help` and its `range`."""

    tol: float = _option(1e-8, _POSITIVE, "SOLVED once the primal, dual and complementarity errors are this small.")
    acceptable_tol: float = _option(1e-6, _POSITIVE, "ACCEPTABLE if progress ends with the errors this small.")
    violation_tol: float | None = _option(
        None, _or_none(_POSITIVE), "Success also needs each row within this distance of its limits, in its own units."
    )
    max_iter: int = _option(3000, _integer(0), "Limit on Newton steps, all phases together.")
    time_limit: float | None = _option(
        None, _or_none(_real("at least 0", lambda v: v >= 0)), "Limit on the wall time of a run, in seconds."
    )
    cpu_time_limit: float | None = _option(
        None,
        _or_none(_real("at least 0", lambda v: v >= 0)),
        "The same for the processor's time, tested between steps. Time on several threads at once counts once.",
    )
    verbose: bool = _option(False, _FLAG, "Print a line an iteration, and a summary.")
    callback: Callable[..., Any] | None = _option(
        None, _or_none(("callable", callable)), "Gets each Iteration, and stops the run by returning true."
    )
    backend: str = _option("native", _one_of("native", "qdldl", "cholmod"), "The sparse LDL factorization.")
    threads: int | None = _option(
        None,
        _or_none(_integer(1)),
        "Threads for a large model; None takes the free cores. Results do not depend on it.",
    )
    scaling: bool = _option(True, _FLAG, "Find units for the variables, the rows and the objective, and work in those.")
    hessian_approximation: str = _option(
        "auto",
        _one_of("auto", "differences", "lbfgs"),
        "What stands in for the Hessian. 'auto' uses the problem's own if it has one.",
    )
    lbfgs_memory: int = _option(10, _integer(1), "Pairs that the limited-memory matrix keeps.")
    bound_push: float | None = _option(
        None, _or_none(_POSITIVE), "A cold start keeps this many units from each bound; None lets its violation decide."
    )
    bound_frac: float | None = _option(
        None,
        _or_none(_real("in (0, 0.5]", lambda v: 0 < v <= 0.5)),
        "But no more than this share of the distance between two bounds; None for as much as bound_push.",
    )

    preset: str = _option(
        "default", _one_of("default", "paper"), "'paper' gives the published schedule. Other options override it."
    )
    barrier: str = _option("log", _one_of("log", "inverse"), "The barrier function: -log(t) or 1/t.")
    predictor_corrector: bool = _option(True, _FLAG, "Move mu and rho at every step, and pin bounds in a warm start.")
    second_attempt: bool = _option(True, _FLAG, "After a stall or an infeasible end, try once more from the start.")
    rho0: float = _option(1e-8, _POSITIVE, "First proximal penalty parameter.")
    rho_min: float = _option(1e-40, _POSITIVE, "Smallest rho. Rows still violated there go to restoration.")
    theta_rho: float = _option(0.5, _RATE, "rho is kept if the violation falls to this fraction.")
    kappa_rho: float = _option(0.1, _FRACTION, "Otherwise rho is multiplied by this.")
    mu0: float = _option(0.1, _POSITIVE, "First mu of Algorithm 3.1, and the cap on that of a warm start.")
    theta_mu: float = _option(0.0, _RATE, "mu is kept if the complementarity falls to this fraction.")
    kappa_mu: float = _option(0.2, _FRACTION, "Otherwise mu becomes min(kappa_mu * mu, mu ** mu_power).")
    mu_power: float = _option(1.5, _real("in [1, 2)", lambda v: 1 <= v < 2), "See kappa_mu.")
    eps0: float | None = _option(1.0, _or_none(_POSITIVE), "First subproblem tolerance; None for tol ** (1/3).")
    kappa_eps: float = _option(0.5, _FRACTION, "The subproblem tolerance is multiplied by this each time.")
    eps_per_mu: float | None = _option(10.0, _or_none(_POSITIVE), "The subproblem tolerance is at most this times mu.")
    y_max: float = _option(1e20, _POSITIVE, "The multiplier estimate is clipped to this magnitude.")


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "predictor_corrector": False,
        "second_attempt": False,
        "rho0": 1e-6,
        "rho_min": 1e-20,
        "kappa_rho": 0.5,
        "theta_mu": 0.5,
        "mu_power": 1.0,
        "eps0": None,
        "eps_per_mu": None,
    },
}

_METADATA = {option.name: option.metadata for option in fields(Options)}
_DEFAULTS = vars(Options())


def resolve(given: Mapping[str, Any]) -> Options:
    """Check the user's keywords, and fill in the rest from the preset."""
    for name, value in given.items():
        if name not in _METADATA:
            from difflib import get_close_matches

            close = get_close_matches(name, _METADATA, 1)
            hint = f"Did you mean {close[0]!r}?" if close else "The options are " + ", ".join(_METADATA) + "."
            raise TypeError(f"unknown option {name!r}. {hint}")
        if not _METADATA[name]["accepts"](value):
            raise ValueError(f"option {name} must be {_METADATA[name]['range']}, not {value!r}")
    # A frozen dataclass's __init__ costs as much as an iteration on a small problem.
    options = object.__new__(Options)
    vars(options).update(_DEFAULTS, **PRESETS[given.get("preset", "default")] | dict(given))
    return options

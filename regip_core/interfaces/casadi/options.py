"""The options of CasADi's `nlpsol`, sorted into those of this interface and those of the engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import casadi as ca

from .. import ipopt_options

_COMPILATION = ("jit", "compiler", "jit_options", "jit_cleanup", "jit_name", "jit_temp_suffix")
# Hints, settings of CasADi's insides, and requests for what is always done: no value of these changes the answer.
_HARMLESS = (
    *("equality", "record_time", "bound_consistency", "inputs_check", "ignore_check_vec", "warn_initial_bounds"),
    *("calc_f", "calc_g", "calc_lam_x", "calc_multipliers", "no_nlp_grad", "detect_simple_bounds", "verbose_init"),
    *("pass_nonlinear_variables", "nonlinear_variables", "min_lam", "sens_linsol", "sens_linsol_options"),
    *("clip_inactive_lam", "inactive_lam_strategy", "inactive_lam_value", "oracle_options", "regularity_check"),
    *("convexify_strategy", "convexify_margin", "max_iter_eig", "common_options", "specific_options"),
)
# A time limit of up to this many seconds is a deadline: preparing the model during a call could break it.
DEADLINE = 10.0


@dataclass(kw_only=True)
class Settings:
    """CasADi's options under their own names, three of our own, and `engine`, the keywords of `RegIP`.

    With `repeated`, the model is prepared for many solves from the start. With `as_ipopt`, the program asked for
    Ipopt, and gets its statuses where RegIP's own `nlpsol` raises an error.
    """

    expand: bool | None = None
    tape: bool | None = None
    shift_multipliers: bool = True
    rows_as_bounds: bool = True
    error_on_fail: bool = False
    eval_errors_fatal: bool = False
    show_eval_warnings: bool = True
    print_time: bool = False
    calc_lam_p: bool = True
    iteration_callback: Any = None
    iteration_callback_step: int = 1
    iteration_callback_ignore_errors: bool = False
    grad_f: Any = None
    jac_g: Any = None
    hess_lag: Any = None
    compilation: dict[str, Any] = field(default_factory=dict)
    engine: dict[str, Any] = field(default_factory=dict)
    ipopt: ipopt_options.Settings = ipopt_options.read({"option_file_name": ""})
    repeated: bool = False
    as_ipopt: bool = False


_OWN = {entry.name for entry in fields(Settings)} - {"compilation", "engine", "ipopt", "repeated"}


def read(options: Mapping[str, Any] | None, plugin: str = "ipopt") -> Settings:
    """The plugin's options may be nested, dotted or bare. RegIP's own may stand with them, or under "regip"."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {options!r:.60}")
    settings = Settings()
    inner: dict[str, Any] = {}
    for name, value in (options or {}).items():
        group, dot, key = name.partition(".")
        if group in (plugin, "ipopt", "regip"):
            if not dot and not isinstance(value, Mapping):
                raise TypeError(f"option {name} must be a dict, not {value!r:.60}")
            inner.update({key: value} if dot else value)
        elif name in _OWN:
            setattr(settings, name, value)
        elif name in _COMPILATION:
            settings.compilation[name] = value
        elif dot and group == "jit_options":
            settings.compilation[name] = value
        elif name == "discrete":
            if count := sum(map(bool, value)):
                raise ValueError(f"{count} of the variables are discrete; RegIP solves continuous problems only")
        elif name not in _HARMLESS:
            inner[name] = value
    for name in ("iteration_callback", "grad_f", "jac_g", "hess_lag"):
        if not isinstance(value := getattr(settings, name), ca.Function | None):
            raise TypeError(f"option {name} must be a casadi.Function, not {value!r:.60}")
    if not isinstance(step := settings.iteration_callback_step, Real) or not float(step).is_integer() or step < 1:
        raise ValueError(f"option iteration_callback_step must be an integer of at least 1, not {step!r}")
    settings.ipopt = ipopt_options.read(inner)
    settings.engine = settings.ipopt.keywords
    if settings.hess_lag is not None and settings.engine.get("hessian_approximation", "auto") != "auto":
        ipopt_options.warn("Option hess_lag is ignored, since the Hessian is to be approximated.")
    limits = map(settings.engine.get, ("time_limit", "cpu_time_limit"))
    deadline = any(isinstance(limit, int | float) and limit <= DEADLINE for limit in limits)
    settings.repeated = bool(deadline or settings.tape or settings.compilation.get("jit"))
    return settings

"""The options of CasADi's `nlpsol`, sorted into those of this interface and those of the engine."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import casadi as ca

from ..ipopt_options import translate

_COMPILATION = ("jit", "compiler", "jit_options", "jit_cleanup", "jit_name", "jit_temp_suffix")
# Hints, and requests for what is always done: no value of these changes the answer.
_HARMLESS = (
    *("equality", "record_time", "bound_consistency", "inputs_check"),
    *("calc_f", "calc_g", "calc_lam_x", "calc_multipliers", "no_nlp_grad"),
)


@dataclass(kw_only=True)
class Settings:
    """CasADi's options under their own names, two of our own, and `engine`, the keywords of `RegIP`."""

    expand: bool | None = None
    tape: bool | None = None
    shift_multipliers: bool = True
    error_on_fail: bool = False
    eval_errors_fatal: bool = False
    show_eval_warnings: bool = True
    print_time: bool = False
    calc_lam_p: bool = True
    iteration_callback: Any = None
    iteration_callback_step: int = 1
    grad_f: Any = None
    jac_g: Any = None
    hess_lag: Any = None
    compilation: dict[str, Any] = field(default_factory=dict)
    engine: dict[str, Any] = field(default_factory=dict)


_OWN = {entry.name for entry in fields(Settings)} - {"compilation", "engine"}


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
    if not isinstance(step := settings.iteration_callback_step, int) or step < 1:
        raise ValueError(f"option iteration_callback_step must be an integer of at least 1, not {step!r}")
    if settings.hess_lag is not None and inner.get("hessian_approximation") == "limited-memory":
        warnings.warn("Option hess_lag is ignored, since the Hessian is to be approximated.", stacklevel=2)
    if isinstance(limit := inner.get("max_iter"), float) and limit.is_integer():
        inner["max_iter"] = int(limit)  # CasADi takes 1e4
    settings.engine = translate(inner)
    return settings

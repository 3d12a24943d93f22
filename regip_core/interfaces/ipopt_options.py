"""The one place where Ipopt's options become keywords of `RegIP`, and requests to the route that runs it."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from math import copysign, inf
from typing import Any

import regip_core

from . import ipopt_log, replacement
from .caller import warn
from .ipopt_names import TUNING, only_tunes_ipopt
from .text import decoded

__all__ = ["translate"]

# Ipopt prints its table of iterations from this level on.
_TABLE_LEVEL = 5
# And its summary from this one.
_SUMMARY_LEVEL = 3
# Ipopt's default for constr_viol_tol, which holds however loose tol is.
_VIOLATION_TOL = 1e-4

_OWN = {field.name: field.default for field in dataclasses.fields(regip_core.Options)}

_RENAMED = {"mu_init": "mu0", "limited_memory_max_history": "lbfgs_memory", "maxit": "max_iter"}

# Ipopt enforces each of these beside the option on the right, so the smallest of a group decides.
_LIMITS = {
    "max_wall_time": "time_limit",
    "max_cpu_time": "cpu_time_limit",
    "constr_viol_tol": "violation_tol",
    "dual_inf_tol": "tol",
    "compl_inf_tol": "tol",
    "acceptable_constr_viol_tol": "acceptable_tol",
    "acceptable_dual_inf_tol": "acceptable_tol",
    "acceptable_compl_inf_tol": "acceptable_tol",
}

_CHOICES: dict[str, tuple[str, dict[str, object]]] = {
    "hessian_approximation": ("hessian_approximation", {"exact": "auto", "limited-memory": "lbfgs"}),
    "nlp_scaling_method": (
        "scaling",
        {"none": False, "gradient-based": True, "equilibration-based": True, "user-scaling": True},
    ),
}

DEFAULT_FILE = "ipopt.opt"
FILE_NAMES = ("option_file_name", "output_file")
# What a route that stands in for Ipopt does itself, with the value that asks for nothing.
_OF_THE_ROUTE = {"obj_scaling_factor": 1, "output_file": "", "file_append": "no", "warm_start_init_point": "yes"}
# And a route whose derivatives are written by hand.
BY_HAND = ("derivative_test", "gradient_approximation", "jacobian_approximation")
# With any other value, these would change the problem or ask for a service that is not given.
_ALREADY_SO = {
    "derivative_test": "none",
    "gradient_approximation": "exact",
    "jacobian_approximation": "exact",
    "mu_target": 0,
    "nlp_lower_bound_inf": -1e19,
    "nlp_upper_bound_inf": 1e19,
}

_ADVICE = {
    "derivative_test": "It tests hand-written derivatives, in the SciPy and cyipopt interfaces only.",
    "obj_scaling_factor": "Multiply the objective by the factor instead.",
    "warm_start_init_point": "A start is warm whenever multipliers are given.",
}

_DERIVATIVE_TESTS = ("none", "first-order", "second-order", "only-second-order")
_FLAGS = {"yes": True, "true": True, "on": True, "1": True, "no": False, "false": False, "off": False, "0": False}


@dataclasses.dataclass(frozen=True)
class Settings:
    """What Ipopt's options ask of a route that stands in for Ipopt."""

    options: dict[str, Any]  # as given and from the file; words are in lower case, and numbers are numbers
    keywords: dict[str, Any]  # of RegIP
    passed_over: list[str]  # the names that only tune Ipopt
    objective_factor: float  # for the route to apply; a negative one maximizes
    warm_start: bool
    derivative_test: bool
    differenced: tuple[str, ...] = ()  # "gradient" or "jacobian", where the model's own is not to be used

    @property
    def summary_only(self) -> bool:
        level = self.options.get("print_level", self.options.get("outlev", 0))
        return _SUMMARY_LEVEL <= level < _TABLE_LEVEL and "verbose" not in self.options

    def ran_out_of_cpu_time(self, result: regip_core.Result) -> bool:
        """Ipopt has an ending for each of its two limits on time."""
        wall_limit = self.keywords.get("time_limit")
        return result.status is regip_core.Status.TIME_LIMIT and (wall_limit is None or result.seconds < wall_limit)

    def heading(self) -> str:
        text = f"This is RegIP {regip_core.__version__}.\n"
        if self.passed_over:
            listed = ", ".join(f"{name}={self.options[name]}" for name in self.passed_over)
            text += f"These options tune parts of Ipopt that RegIP does not have: {listed}.\n"
        return text

    def announce(self) -> None:
        """Before a run: name the solver in the log, and find out whether `output_file` can be written."""
        self.write_output("")
        if self.keywords.get("verbose"):
            print(self.heading())

    def record(self, result: regip_core.Result, sense: float = 1.0, may_print: bool = True, more: str = "") -> None:
        """After a run: count it, and write `output_file` with `more` at its end.

        `sense` is -1 if the user's objective was negated.
        """
        replacement.count_solve()
        if may_print and self.summary_only:
            print(self.heading() + ipopt_log.summary(result, sense), end="")
        if self.options.get("output_file"):
            self.write_output(f"{self.heading()}\n{ipopt_log.report(result, sense)}{more}")

    def run(
        self, solver: regip_core.RegIP, x0: Any = None, y0: Any = None, z0: Any = None, sense: float = 1.0
    ) -> regip_core.Result:
        self.announce()
        result = solver.run(x0, y0, z0)
        self.record(result, sense)
        return result

    def write_output(self, text: str) -> None:
        if name := self.options.get("output_file"):
            keeps = not text or self.options.get("file_append") == "yes"
            with open(name, "a" if keeps else "w", encoding="utf-8") as file:
                file.write(text)


def read(options: Mapping[str, object], *, serves: Collection[str] = (), warn: bool = True) -> Settings:
    """The options of a route that stands in for Ipopt, and `serves` some more itself.

    `warn=False` is for options that have been read before.
    """
    # Ipopt reads ipopt.opt unasked. Only a program that believes that it runs Ipopt expects that.
    given, complaints = _gather(options, DEFAULT_FILE if replacement.active() else "")
    served = {*_OF_THE_ROUTE, *serves}
    keywords, passed_over = _keywords({name: given[name] for name in given if name not in served}, complaints)
    keywords.setdefault("violation_tol", _VIOLATION_TOL)
    factor = _number("obj_scaling_factor", given.get("obj_scaling_factor", 1))
    if not 0 < abs(factor) < inf:
        raise ValueError(f"Option obj_scaling_factor must be finite and not zero, not {factor}.")
    if given.get("nlp_scaling_method") not in ("none", "user-scaling"):
        factor = copysign(1.0, factor)  # its size corrects the unit that Ipopt finds, and RegIP finds another
    warm_start = flag("warm_start_init_point", given.get("warm_start_init_point", True))
    derivative_test = "derivative_test" in serves and asks_derivative_test(given)
    differenced = tuple(kind for kind in ("gradient", "jacobian") if _is_differenced(kind, given, serves))
    settings = Settings(given, keywords, passed_over, factor, warm_start, derivative_test, differenced)
    if warn:
        _warn_all(complaints)
    return settings


def translate(options: Mapping[str, object]) -> dict[str, object]:
    """Return the `RegIP` keywords that mean what Ipopt's `options` mean.

    RegIP's own names pass through. Options that only tune Ipopt are left out, and any others with a `UserWarning`.
    """
    given, complaints = _gather(options)
    if _number("obj_scaling_factor", factor := given.get("obj_scaling_factor", 1)) < 0:
        # Dropping this one would minimize what the user means to maximize.
        raise ValueError(f"obj_scaling_factor={factor} asks Ipopt to maximize. Negate the objective instead.")
    keywords, _ = _keywords(given, complaints)
    _warn_all(complaints)
    return keywords


def flag(name: str, value: object) -> bool:
    if str(value).lower() not in _FLAGS:
        raise ValueError(f"option {name} must be yes or no, not {value!r}")
    return _FLAGS[str(value).lower()]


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


def _is_differenced(kind: str, given: Mapping[str, Any], serves: Collection[str]) -> bool:
    name = f"{kind}_approximation"
    value = given.get(name, "exact") if name in serves else "exact"
    if value not in ("exact", "finite-difference-values"):
        raise ValueError(f"Option {name} must be exact or finite-difference-values, not {value!r}.")
    return value != "exact"


def _gather(options: Mapping[str, object], default_file: str = "") -> tuple[dict[str, Any], list[str]]:
    """The options with those of their file, which prevail as they do in Ipopt; and what to warn about."""
    given = {_text(name): value for name, value in options.items()}
    complaints = []
    name = _text(given.pop("option_file_name", default_file))
    try:
        given |= _options_in(str(name)) if name else {}
    except FileNotFoundError:  # Ipopt goes on too
        if name != DEFAULT_FILE:
            complaints.append(f"The options file {str(name)!r} does not exist, so it is not read.")
    return {name: _normal(name, _text(value)) for name, value in given.items()}, complaints


def _keywords(given: Mapping[str, Any], complaints: list[str]) -> tuple[dict[str, Any], list[str]]:
    keywords: dict[str, Any] = {}
    passed_over = []
    for name, value in given.items():
        if name in _CHOICES and isinstance(value, str) and value in _CHOICES[name][1]:
            keyword, meanings = _CHOICES[name]
            keywords[keyword] = meanings[value]
        elif name in _OWN:
            keywords[name] = value
        elif name == "limited_memory_max_history" and value == 0:  # the shortest that RegIP has
            keywords.setdefault("lbfgs_memory", 1)
        elif name in _RENAMED:
            keywords.setdefault(_RENAMED[name], value)
        elif name in ("print_level", "outlev"):
            keywords.setdefault("verbose", _number(name, value) >= _TABLE_LEVEL)
        elif name in _LIMITS or name == "sb" or (name == "acceptable_iter" and _number(name, value) == 0):
            continue
        elif only_tunes_ipopt(name):
            passed_over.append(name)
        elif (name, value) not in (*_ALREADY_SO.items(), *_OF_THE_ROUTE.items()):
            complaints.append(
                f"Option {name}={value!r} has no meaning in RegIP and is ignored. {_advice(name)}".strip()
            )

    for name in sorted(given.keys() & _LIMITS.keys()):
        keyword, limit = _LIMITS[name], _number(name, given[name])
        if name == "acceptable_constr_viol_tol" and limit >= _number(name, given.get("constr_viol_tol", inf)):
            continue  # violation_tol binds an acceptable point too
        current = keywords.get(keyword, _OWN[keyword])
        if current is None or limit < _number(keyword, current):
            keywords[keyword] = limit
    if keywords.get("violation_tol") == inf:
        keywords["violation_tol"] = None
    if given.get("acceptable_iter") == 0:
        keywords["acceptable_tol"] = keywords.get("tol", _OWN["tol"])
    return keywords, passed_over


def _options_in(path: str) -> dict[str, str]:
    """Ipopt's format: names and values between blanks, with quotes around a value that has one.

    A comment starts with a word that begins with #.
    """
    with open(path, "rb") as file:
        lines = decoded(file.read()).splitlines()
    words = [
        (number, word)
        for number, line in enumerate(lines, 1)
        for word in re.findall(r'"[^"]*"|#.*|\S+', line)
        if not word.startswith("#")
    ]
    names, values = words[::2], words[1::2]
    for k, (number, name) in enumerate(names):
        if k == len(values) or not re.fullmatch(r"[A-Za-z][\w.]*", name) or values[k][1] == "=":
            if k and names[k - 1][0] < values[k - 1][0] == number:  # a name without a value took this line's name
                number = names[k - 1][0]
            raise ValueError(f"{path}: line {number}: expected a name and a value, found {lines[number - 1].strip()!r}")
    # Of two settings of an option, Ipopt keeps the first.
    return {name: value.strip('"') for (_, name), (_, value) in reversed(list(zip(names, values, strict=True)))}


def _normal(name: str, value: Any) -> Any:
    """Ipopt takes any value as text and in any letter case, and CasADi gives a whole float for an integer."""
    if name in FILE_NAMES:
        return value
    default = _OWN.get(_RENAMED.get(name, name))
    if isinstance(value, str):
        if isinstance(default, bool):
            return flag(name, value)
        value = value.lower()
        if name in _OWN and value == "none":
            return None
        try:
            value = float(value.replace("d", "e"))  # Fortran's exponent
        except ValueError:
            return value
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 and not isinstance(default, float):
        return int(value)
    return value


def _text(value: Any) -> Any:
    """cyipopt takes names and values as bytes too."""
    return value.decode() if isinstance(value, bytes) else value


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ValueError(f"Option {name} must be a number, not {value!r}.") from None


def _warn_all(complaints: list[str]) -> None:
    for message in complaints:
        warn(message)


def _advice(name: str) -> str:
    if name in _ADVICE:
        return _ADVICE[name]
    if name in _CHOICES:
        return f"The values that have a meaning are {', '.join(_CHOICES[name][1])}."
    from difflib import get_close_matches

    known = {*_OWN, *_RENAMED, *_LIMITS, *_CHOICES, *_OF_THE_ROUTE, *TUNING, "print_level"} - {name, "maxit"}
    close = get_close_matches(name, sorted(known), n=1, cutoff=0.85)
    return f"Did you mean {close[0]!r}?" if close else ""

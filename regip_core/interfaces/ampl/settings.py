"""Options as AMPL solvers take them: `name=value` words, from the environment and the command line."""

import dataclasses
import re
import shlex
from collections.abc import Sequence
from typing import Any, NamedTuple

from regip_core import Options

from ..ipopt_options import translate

ENVIRONMENT = "regip_options"

# The options that concern the file, with their defaults and meanings.
FILE_OPTIONS = {
    "relax_integers": (False, "Treat integer variables as continuous instead of refusing the model."),
    "warm_start_init_point": (True, "Start from the duals and bound multipliers in the file, if it has any."),
}
_FLAGS = {"yes": True, "true": True, "on": True, "1": True, "no": False, "false": False, "off": False, "0": False}


class Settings(NamedTuple):
    keywords: dict[str, Any]  # of RegIP
    relax_integers: bool
    warm_start_init_point: bool
    write_solution: bool


def solver_options() -> dict[str, dataclasses.Field[Any]]:
    """The options of RegIP that can be written as text."""
    return {field.name: field for field in dataclasses.fields(Options) if field.name != "callback"}


def parse_settings(environment: str, words: Sequence[str]) -> Settings:
    """The command line's `words` override the environment's."""
    try:
        given = _pairs(shlex.split(environment))
    except ValueError as error:
        raise ValueError(f"in the environment variable {ENVIRONMENT}: {error}") from None
    given |= _pairs(words)
    flags = {name: _flag(name, given.pop(name, str(default))) for name, (default, _) in FILE_OPTIONS.items()}
    wantsol = _value(given.pop("wantsol", "0"))  # every AMPL solver has it: a set of bits, of which 1 asks for the file
    if not isinstance(wantsol, int):
        raise ValueError(f"option wantsol must be an integer, not {wantsol!r}")

    own = solver_options()
    values: dict[str, object] = {}
    for name, text in given.items():
        if name in own and isinstance(own[name].default, bool):
            values[name] = _flag(name, text)
        else:
            values[name] = None if name in own and text.lower() == "none" else _value(text)
    return Settings(translate(values), write_solution=wantsol % 2 == 1, **flags)


def _pairs(words: Sequence[str]) -> dict[str, str]:
    """`name=value`, `name = value` and `name value` are all in use."""
    pairs, rest = {}, list(words)
    while rest:
        word = rest.pop(0)
        if rest and "=" not in word and rest[0].startswith("="):
            word += rest.pop(0)
        name, _, value = word.partition("=")
        if rest and not value and "=" not in rest[0]:
            value = rest.pop(0)
        if not value or not re.fullmatch(r"\w+", name.removeprefix("resto.")):
            raise ValueError(f"expected an option as name=value, found {word!r}")
        pairs[name] = value
    return pairs


def _flag(name: str, text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise ValueError(f"option {name} must be yes or no, not {text!r}")
    return _FLAGS[text.lower()]


def _value(text: str) -> object:
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() and abs(number) < 2**53 else number  # max_iter=1e4 is a count

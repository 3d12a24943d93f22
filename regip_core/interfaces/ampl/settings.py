"""Options as AMPL solvers take them: `name=value` words, from the environment and the command line."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .. import ipopt_options
from . import sipopt
from .model import Model, load

ENVIRONMENT = "regip_options"

# The options that concern the file, with their defaults and meanings.
FILE_OPTIONS = {
    "relax_integers": (False, "Treat integer variables as continuous instead of refusing the model."),
    "warm_start_init_point": (True, "Start from the duals and bound multipliers in the file, if it has any."),
}
# A quote opens a value only at its start, so that a name such as o'neil.log needs none.
_WORD = r"""(?:[\w.]*=)?(?:"[^"]*"|'[^']*')(?!\S)|\S+"""


class Request(NamedTuple):
    settings: ipopt_options.Settings
    relax_integers: bool
    write_solution: bool

    def load(self, path: str | os.PathLike[str], libraries: str | None = None) -> Model:
        model = load(path, self.relax_integers, libraries)
        if self.settings.objective_factor < 0:
            model.reverse_sense()
        for (_, name), (_, values) in model._suffixes.items():
            if name == "scaling_factor":
                values[values < 0] = 0.0  # Ipopt takes such an entry as not set
        return model


def parse_options(environment: str, words: Sequence[str], variable: str = ENVIRONMENT) -> dict[str, str]:
    """The command line's `words` override those in `environment`, which is the value of `variable`."""
    try:
        given = _pairs(re.findall(_WORD, environment)) if environment else {}
    except ValueError as error:
        raise ValueError(f"in the environment variable {variable}: {error}") from None
    return given | _pairs(words)


def request(options: Mapping[str, object]) -> Request:
    given = dict(options)
    relax_integers = ipopt_options.flag("relax_integers", given.pop("relax_integers", False))
    wantsol = str(given.pop("wantsol", 0))  # every AMPL solver has it: a set of bits, of which 1 asks for the file
    if not wantsol.removesuffix(".0").isdecimal():
        raise ValueError(f"option wantsol must be an integer, not {wantsol!r}")
    return Request(ipopt_options.read(given, serves=sipopt.OPTIONS), relax_integers, float(wantsol) % 2 == 1)


def _pairs(words: Sequence[str]) -> dict[str, str]:
    """`name=value`, `name = value` and `name value` are all in use. The name of a file may be empty."""
    pairs, rest = {}, list(words)
    while rest:
        word = rest.pop(0)
        if rest and "=" not in word and rest[0].startswith("="):
            word += rest.pop(0)
        name, equals, value = word.partition("=")
        if rest and not value and "=" not in rest[0]:
            value = rest.pop(0)
        is_given = value or (equals and name in ipopt_options.FILE_NAMES)
        if not is_given or not name.removeprefix("resto.").replace("_", "").isalnum():
            raise ValueError(f"expected an option as name=value, found {word!r}")
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        pairs[name] = value[1:-1] if is_quoted else value
    return pairs

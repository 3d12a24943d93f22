"""The name under which the first release pickled the functions of a `Problem` from `read`."""

import numpy as np

from . import _evaluator
from .tape import Tape


def Evaluator(tape: Tape) -> _evaluator.Evaluator:
    """That release had no imported functions, which are all that the newer arguments concern."""
    return _evaluator.Evaluator(tape, np.zeros(tape.variables, bool), True)

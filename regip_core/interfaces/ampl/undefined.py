"""Which operation of a tape first gives a value or a slope that is not finite."""

from collections.abc import Iterator

import numpy as np

from .tape import Tape, Vector

# The operators that can fail at finite arguments, by their numbers in the format.
_FUNCTIONS = {39: "sqrt", 40: "sinh", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 47: "atanh", 48: "atan2"}
_FUNCTIONS |= {51: "asin", 52: "acosh", 53: "acos", 77: "square"}
_INFIXES = {2: "*", 3: "/", 4: "mod", 5: "^", 55: "div", 76: "^", 80: "^"}
_IF_ELSE, _FIRST_CALL = 35, 1000


def explain(tape: Tape, values: Vector, partials: Vector, output: int) -> tuple[str, list[int]]:
    """Words such as "`log` of -0.3", and the variables in that operation's arguments."""
    for node in sorted(_below(tape, values, output)):
        span, op = slice(tape.starts[node], tape.starts[node + 1]), int(tape.ops[node])
        arguments = values[tape.operands[span]]
        is_sound = np.isfinite(values[node]) and (not np.isfinite(values[output]) or np.isfinite(partials[span]).all())
        if is_sound or not np.isfinite(arguments).all() or node <= tape.variables:
            continue
        shown = [f"{argument:.6g}" for argument in arguments]
        if op in _INFIXES:
            words = "`" + f" {_INFIXES[op]} ".join(f"({each})" if each[0] == "-" else each for each in shown) + "`"
        else:
            name = tape.calls[op - _FIRST_CALL].name if op >= _FIRST_CALL else _FUNCTIONS.get(op, "a sum")
            words = f"`{name}` of {', '.join(shown)}"
        return words, sorted(each for each in _below(tape, values, node) if each < tape.variables)
    return "", []


def _below(tape: Tape, values: Vector, top: int) -> Iterator[int]:
    """The nodes that a node's value comes from. A branch that is not taken may be undefined."""
    seen, waiting = {top}, [top]
    while waiting:
        yield (node := waiting.pop())
        operands = tape.operands[tape.starts[node] : tape.starts[node + 1]].tolist() if node > tape.variables else []
        if tape.ops[node] == _IF_ELSE:
            del operands[2 if values[operands[0]] else 1]
        waiting += set(operands) - seen
        seen.update(operands)

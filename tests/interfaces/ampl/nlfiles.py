"""Writes small .nl files for the tests. An expression is its prefix notation on one line: "o2 n3 v0" is 3 x₀."""

import shutil
import struct
import subprocess
from pathlib import Path

import pytest

INF = float("inf")


def compile_functions(library, *flags):
    """Build functions.c as a library of imported functions."""
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    source = Path(__file__).parent / "functions.c"
    subprocess.run([compiler, "-shared", "-fPIC", *flags, source, "-o", library, "-lm"], check=True)


def nl(
    x0,
    objective="n0",
    rows=(),
    *,
    bounds=None,
    maximize=False,
    gradient=None,
    jacobian=None,
    defined=(),
    suffixes=(),
    duals=None,
    integers=0,
    functions=(),
    binary=None,
):
    """`rows` are (expression, lower, upper), or (expression, "complements", sides, variable).

    `defined` are (terms, expression), and `binary` is "<" or ">". The call "f0,2 hkelvin v0" is of `functions[0]`.
    """
    n, gradient, jacobian = len(x0), gradient or {}, jacobian or {}
    lines = [("F", k, 1, -1, name) for k, name in enumerate(functions)]
    for kind, name, values in suffixes:
        lines += [("S", kind, len(values), name), *_pairs(values, float if kind & 4 else int)]
    for k, (terms, expression) in enumerate(defined):
        lines += [("V", n + k, len(terms), 0), *_pairs(terms), *_expression(expression)]
    for i, row in enumerate(rows):
        lines += [("C", i), *_expression(row[0])]
    if objective is not None:
        lines += [("O", 0, int(maximize)), *_expression(objective)]
    if duals:
        lines += [("d", len(duals)), *_pairs(duals)]
    lines += [("x", n), *_pairs(dict(enumerate(x0)))]
    if rows:
        lines += [("r",), *(_bound(*row[1:]) for row in rows)]
    lines += [("b",), *(_bound(*pair) for pair in bounds or [(-INF, INF)] * n)]
    lines += [("k", n - 1), *(("", sum(j <= k for row in jacobian.values() for j in row)) for k in range(n - 1))]
    for i, terms in jacobian.items():
        lines += [("J", i, len(terms)), *_pairs(terms)]
    if gradient:
        lines += [("G", 0, len(gradient)), *_pairs(gradient)]

    header = (
        f"{'b' if binary else 'g'}3 1 1 0\t# a test\n {n} {len(rows)} {int(objective is not None)} 0 0\n"
        f" {len(rows)} 1\n 0 0\n {n} {n} {n}\n"
        f" 0 {len(functions)} {[None, '<', '>'].index(binary)} 1\n 0 0 {integers} 0 0\n"
        f" {sum(map(len, jacobian.values()))} {len(gradient)}\n 0 0\n {len(defined)} 0 0 0 0\n"
    )
    return header.encode() + b"".join(_packed(binary, *line) if binary else _written(*line) for line in lines)


def _expression(text):
    for token in text.split():
        letter, number = ("", token) if token.isdigit() else (token[0], token[1:])
        if letter == "h":
            yield letter, number
        else:
            yield letter, *map(float if letter == "n" else int, number.split(","))


def _pairs(values, kind=float):
    return [("", index, kind(value)) for index, value in values.items()]


def _bound(lower, upper, variable=None):
    if lower == "complements":
        return "5", upper, variable + 1
    lower, upper = float(lower), float(upper)
    if lower == upper:
        return "4", lower
    if lower == -INF:
        return ("3",) if upper == INF else ("1", upper)
    return ("2", lower) if upper == INF else ("0", lower, upper)


def _written(letter, *fields):
    if letter == "h":
        return f"h{len(fields[0])}:{fields[0]}\n".encode()
    return (letter + " " * letter.isdigit() + " ".join(map(str, fields))).rstrip().encode() + b"\n"


def _packed(order, letter, *fields):
    data = letter.encode()
    for field in fields:
        if isinstance(field, str):
            data += struct.pack(order + "i", len(field)) + field.encode()
        else:
            data += struct.pack(order + ("d" if isinstance(field, float) else "h" if letter == "s" else "i"), field)
    return data


def nearest_point(maximize=False, **changes):
    """min (a-3)² + (b-4)², or max its negative, with a + b ≤ 3 and b ≤ 1. The answer is (2, 1)."""
    objective = "o16 " * maximize + "o0 o5 o1 v0 n3 n2 o5 o1 v1 n4 n2"
    parts = {"bounds": [(-INF, INF), (-INF, 1)], "jacobian": {0: {0: 1, 1: 1}}, "maximize": maximize} | changes
    return nl([0, 0], objective, [("n0", -INF, 3)], **parts)


def with_defined_variables(**changes):
    """e = ab + 2a and d = e²; min (e-6)² + (a-1)² with d ≤ 16 and 0.5 ≤ a ≤ 5. The answer is (1, 2)."""
    return nl(
        [2, 1],
        "o0 o5 o1 v2 n6 n2 o5 o1 v0 n1 n2",
        [("v3", -INF, 16)],
        bounds=[(0.5, 5), (-INF, INF)],
        defined=[({0: 2}, "o2 v0 v1"), ({}, "o5 v2 n2")],
        jacobian={0: {0: 0, 1: 0}},
        gradient={0: 0, 1: 0},
        **changes,
    )

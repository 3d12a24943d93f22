"""The `regip` command: solves a .nl file for a person, a script or AMPL, or runs a program that asks for Ipopt."""

import argparse
import contextlib
import ctypes
import gc
import io
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from regip_core import Options, Status

from .interfaces.ampl.files import sibling
from .interfaces.ampl.numbers import listed
from .interfaces.ampl.settings import ENVIRONMENT, FILE_OPTIONS, parse_options, request
from .interfaces.ampl.solution import write_solution
from .interfaces.ampl.solve import PROGRAM, Outcome, solve
from .optional import require

__all__ = ["main"]

_EXIT_CODES = {
    Status.SOLVED: 0,
    Status.ACCEPTABLE: 0,
    Status.STALLED: 1,
    Status.EVALUATION_ERROR: 1,
    Status.INFEASIBLE: 3,
    Status.UNBOUNDED: 4,
    Status.ITERATION_LIMIT: 5,
    Status.TIME_LIMIT: 5,
    Status.STOPPED: 5,
}
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141
_LISTED_VARIABLES = 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of <malloc.h>
# After --plot, a model or an option is not the picture's name. "tol=1e-6.png" is.
_NO_PICTURE = r"(?i).*\.(nl|gz)|\w+=(?!.*\.[a-z]+$).*"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, on `sys.argv` by default, and return its exit code."""
    words = sys.argv[1:] if argv is None else list(argv)
    if words and words[0].endswith(".py") and _locate(words[0]).suffix == ".py":
        return _run_program(words, in_place=argv is None)
    if words == ["--link"]:
        return _print_link_flags()
    if argv is None:
        gc.freeze()  # walking the imported modules again and again takes longer than a small solve
        _keep_freed_memory()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a name in another script must not end the run
    arguments = _arguments(words)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"regip: warning: {message}", file=sys.stderr)
        try:
            code = _run(arguments)
            sys.stdout.flush()
            return code
        except BrokenPipeError:  # as in `regip model.nl | head`; the flush at exit must not fail again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
        except KeyboardInterrupt:
            print("regip: interrupted", file=sys.stderr)
            return _INTERRUPTED
        except (ValueError, OSError, ImportError, MemoryError) as error:
            cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
            print(f"regip: error: {str(cause) or 'out of memory'}", file=sys.stderr)
            return _BAD_INPUT


def _keep_freed_memory() -> None:
    """The GNU allocator would hand each long vector back to the system, and then fault its pages in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 1 << 25)
        mallopt(_M_TRIM_THRESHOLD, 1 << 28)


def _run_program(words: list[str], in_place: bool) -> int:
    """As `python script.py ...` does, with RegIP in the place of Ipopt."""
    from . import program

    if not os.path.isfile(words[0]):
        print(f"regip: error: {words[0]}: No such file", file=sys.stderr)
        return _BAD_INPUT
    return program.run(words, in_place)


def _print_link_flags() -> int:
    from .interfaces.c import link_flags

    try:
        print(" ".join(link_flags()))
    except OSError as error:
        print(f"regip: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    return 0


def _run(arguments: argparse.Namespace) -> int:
    asked = request(parse_options(os.environ.get(ENVIRONMENT, ""), arguments.options))
    verbose = asked.settings.keywords.setdefault("verbose", not arguments.json)
    path = _locate(arguments.model)
    picture = None if arguments.plot is None else _picture_path(arguments.plot, path)
    model = asked.load(path)
    solution = _writable(sibling(path, ".sol")) if arguments.AMPL or arguments.sol or asked.write_solution else None

    with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        asked.settings.announce()
        if verbose:
            print(f"Solving {path}." + " It maximizes, so the log shows the negated objective." * (model.sense < 0))
        outcome = solve(model, asked.settings, "" if arguments.diagnose else "The flag --diagnose may show the cause.")

    result = outcome.result
    if solution:
        write_solution(solution, outcome)
    diagnosis = outcome.diagnose() if arguments.diagnose else None
    if arguments.json:
        import dataclasses

        findings = {"findings": list(map(dataclasses.asdict, diagnosis.findings))} if diagnosis else {}
        print(_json(_record(outcome) | findings))
    elif result is None or not verbose:
        print(outcome.verdict)
    else:
        print(_answer(outcome, result.x.tolist()), end="")
    print(outcome.sensitivities.log, end="", file=sys.stderr if arguments.json else sys.stdout)
    if diagnosis and not arguments.json:
        print(f"\n{diagnosis}")
    if picture and result is not None:
        from .plots import plot_convergence

        plot_convergence(result, picture, title=path.name + " (objective negated)" * (model.sense < 0))
        print(f"regip: drew {picture}", file=sys.stderr)
    # AMPL and Pyomo take any other code for a crash, and would not read the outcome in the .sol file.
    return 0 if arguments.AMPL else _EXIT_CODES[outcome.status]


def _locate(name: str) -> Path:
    """AMPL passes a stub, which is the file's name without `.nl`."""
    endings = ("",) if name.endswith((".nl", ".gz")) else (".nl", ".nl.gz", "")
    return next((path for ending in endings if (path := Path(name + ending)).exists()), Path(name))


def _picture_path(name: str, model: Path) -> Path:
    path = Path(name) if name else sibling(model, ".convergence.png")
    formats = require("matplotlib.backend_bases", extra="plot").FigureCanvasBase.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot needs the name of a picture, such as run.png, run.svg or run.pdf, not {name!r}")
    return _writable(path)


def _writable(path: Path) -> Path:
    """Find what would go wrong with an output before the solve, which may be long."""
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: there is no folder {str(path.parent)!r}")
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only")
    return path


def _answer(outcome: Outcome, x: list[float]) -> str:
    """What the solver's own summary cannot say: the objective's sign, and the variables by name."""
    model = outcome.model
    lines = [("maximized objective", outcome.objective)] if model.sense < 0 else []
    lines += zip(model.variable_names or (), x[:_LISTED_VARIABLES], strict=False)
    width = max((len(name) for name, _ in lines), default=0)
    text = "".join(f"{name:<{width}} = {value:.10g}\n" for name, value in lines)
    if model.variable_names and len(x) > _LISTED_VARIABLES:
        text += f"... and {len(x) - _LISTED_VARIABLES} more variables; --json and --sol give them all\n"
    return text and "\n" + text


def _json(record: dict[str, Any]) -> str:
    import json

    def text(value: Any) -> str:
        return listed(value) if isinstance(value, np.ndarray) else json.dumps(value, allow_nan=False)

    return "{" + ", ".join(f'"{name}": {text(value)}' for name, value in record.items()) + "}"


def _record(outcome: Outcome) -> dict[str, Any]:
    """Every key is always there. JSON has no NaN or infinity, so those are null, like all numbers without a run."""

    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None

    model, status, message, result = outcome[:4]
    record: dict[str, Any] = {"status": status.name, "success": _EXIT_CODES[status] == 0, "message": message}
    record |= {"maximize": model.sense < 0, "objective": number(outcome.objective)}
    for name in "iterations", "seconds", "primal_error", "dual_error", "complementarity_error":
        record[name] = number(getattr(result, name)) if result else None
    for name in "x", "y", "z", "constraints":
        record[name] = getattr(result, name) if result else None
    return record | {"variable_names": model.variable_names, "constraint_names": model.row_names}


def _arguments(argv: Sequence[str]) -> argparse.Namespace:
    # AMPL may append letters that say how it wants options echoed.
    words = ["-AMPL" if word.startswith("-AMPL") else word for word in argv]
    for k, following in enumerate(words[1:]):
        if words[k] == "--plot" and re.fullmatch(_NO_PICTURE, following):
            words[k] = "--plot="
    return _parser(for_help=not {"-h", "-=", "--help"}.isdisjoint(words)).parse_intermixed_args(words)


def _parser(for_help: bool) -> argparse.ArgumentParser:
    """Writing the help, and even asking for the terminal's width, takes longer than a small solve."""
    parser = argparse.ArgumentParser(
        prog="regip",
        usage="regip model.nl [name=value ...] [--diagnose] [--json] [--sol] [--plot [FILE]] [-AMPL]\n"
        "       regip script.py [argument ...]\n"
        "       cc program.c $(regip --link)",
        description="Solve a smooth nonlinear program given as an AMPL .nl file,\n"
        "run a Python program with RegIP in the place of Ipopt,\n"
        "or print the flags that link a C program for Ipopt to RegIP.",
        epilog=_epilog() if for_help else None,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=None if for_help else 120),
        allow_abbrev=False,
        add_help=False,
    )
    parser.add_argument("model", metavar="model.nl", help="text or binary, gzipped or not; the ending may be left out")
    parser.add_argument("options", metavar="name=value", nargs="*", default=[], help="solver options, listed below")
    parser.add_argument("--diagnose", action="store_true", help="say what is wrong with the model, if anything")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object, and nothing else")
    parser.add_argument("-s", "--sol", action="store_true", help="write model.sol")
    parser.add_argument(
        "--plot", metavar="FILE", nargs="?", const="", help="draw the convergence in FILE (model.convergence.png)"
    )
    parser.add_argument("-AMPL", action="store_true", help="act as an AMPL solver: write model.sol and exit with 0")
    parser.add_argument("-h", "-=", "--help", action="help", help="show this text")
    parser.add_argument("-v", "--version", action="version", version=PROGRAM)
    return parser


def _epilog() -> str:
    import dataclasses
    import shutil
    import textwrap

    options: dict[str, tuple[object, str]] = {}
    for field in dataclasses.fields(Options):
        values = "" if isinstance(field.default, bool) else f" [{field.metadata['range']}]"
        options[field.name] = field.default, field.metadata["help"] + values
    del options["callback"]  # which cannot be written as text
    options["verbose"] = (True, options["verbose"][1])
    width = max(min(shutil.get_terminal_size().columns, 120) - 2, 60)
    lines = [f"solver options, with their defaults and ranges (also read from ${ENVIRONMENT}):"]
    for name, (default, meaning) in (options | FILE_OPTIONS).items():
        setting = f"{name}={('no', 'yes')[default] if isinstance(default, bool) else str(default).lower()}"
        lines.append(textwrap.fill(meaning, width, initial_indent=f"  {setting:<28} ", subsequent_indent=" " * 31))
    return "\n".join(lines) + textwrap.dedent("""
          Ipopt's common options (print_level, max_wall_time, ...) are translated.

        exit codes:
          0 solved   1 failed   2 bad input   3 infeasible   4 unbounded   5 at a limit""")

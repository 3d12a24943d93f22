"""The diagnosis of a CasADi solve. An `Opti`'s rows and variables are named by the lines that made them."""

import linecache
import os
from typing import Any

import casadi as ca

from regip_core import Diagnosis

from ..bound_rows import ModelNames
from .opti import OptiSolver
from .replaced_opti import STATES
from .solver import Solver


class _OptiNames(ModelNames):
    opti: ca.OptiAdvanced

    def row(self, i: int) -> str:
        return _described("constraint", i, self.opti.get_meta_con(self.opti.g_lookup(i)))

    def variable(self, j: int) -> str:
        return _described("variable", j, self.opti.get_meta(self.opti.x_lookup(j)))


def _described(kind: str, index: int, meta: Any) -> str:
    entry = f"entry {index - meta.start} of the" if meta.stop - meta.start > 1 else "the"
    frames = meta.extra.get("stacktrace")
    # Older releases keep one frame, and newer ones a list with the innermost first.
    frame = frames[0] if isinstance(frames, list | tuple) and frames else frames
    if not frame:
        return f"{kind} {index}"
    source = linecache.getline(frame["file"], frame["line"]).strip()
    return f"{entry} {kind} at {os.path.basename(frame['file'])}:{frame['line']}" + (f": {source}" if source else "")


def diagnose(solved: Any) -> Diagnosis:
    """What is wrong with the model of the last solve: of an `Opti`, an `OptiSolver`, or a solver from `nlpsol`."""
    opti, solver = None, solved
    if isinstance(solved, OptiSolver):
        opti, solver = solved._opti, solved._nlp.solver
    elif isinstance(solved, ca.Opti):
        nlp = STATES[solved].nlp if solved in STATES else None
        opti, solver = solved, nlp and nlp.solver
    elif not isinstance(solved, Solver):
        raise TypeError(f"solved must be an Opti, an OptiSolver or a solver of RegIP's, not {solved!r:.60}")
    if solver is None:
        raise RuntimeError("diagnose() needs a solve by RegIP, through OptiSolver or under replace_ipopt()")
    with solver._nlp.lock:
        engine, moved = solver._nlp.program.solver, solver._nlp.bound_rows
        if opti is None:
            return engine._diagnose(ModelNames(engine.problem, moved))
        names = _OptiNames(engine.problem, moved)
        names.opti = opti.advanced
        if names.opti.problem_dirty():
            names.opti.bake()
        if (names.opti.nx, names.opti.ng) != (solver.numel_out("x"), solver.numel_out("g")):
            raise RuntimeError("this Opti has changed since its last solve; solve it again first")
        return engine._diagnose(names)

"""What a call of `nlpsol`'s solver does, on NumPy vectors."""

from collections.abc import Callable
from dataclasses import replace
from math import copysign
from threading import RLock
from time import perf_counter, process_time
from typing import Any

import casadi as ca
import numpy as np

from regip_core import Iteration, Result, Status

from ...result import Evaluations
from ..bound_rows import BoundRows
from .functions import Functions, Vector, prepared_model
from .linear_rows import LinearRowFinder
from .options import Settings
from .program import Program
from .shift import Shift
from .stats import progress, statistics
from .usage import Usage


class Nlp:
    """`listener` gets the outputs at each iterate, and may stop the solve. Callers hold `lock`, and so take turns."""

    def __init__(self, model: ca.Function, settings: Settings, listener: Callable[[list[Any]], bool] | None) -> None:
        self._n, self._settings, self._listener = model.numel_in(0), settings, listener
        self._model = model if self._n else _with_idle_variable(model)
        self.sense = copysign(1.0, settings.ipopt.objective_factor)  # -1 maximizes
        self.lock = RLock()
        self.bound_rows: BoundRows | None = None  # of the last solve
        self._usage = None if settings.repeated else Usage()
        self._last: tuple[Result, float, float, list[float]] | None = None
        self._running: list[Iteration] = []
        self._build(self._model, settings)

    def _build(self, model: ca.Function, settings: Settings) -> None:
        functions, options = Functions(model, settings, self.sense), dict(settings.engine)
        if self._listener or options.get("callback"):
            options["callback"] = self._report
        scale = abs(settings.ipopt.objective_factor)
        self.program = Program(functions, options, objective_scale=None if scale == 1 else scale)
        self.program.solver._how_to_diagnose = (
            "regip_core.interfaces.casadi.diagnose(opti or solver) may show the cause."
        )
        self._shift = Shift(*functions.jacobian_structure)
        self._finder = LinearRowFinder(functions, settings) if settings.rows_as_bounds else None

    def call(self, arguments: list[Vector]) -> list[Any]:
        """From the solver's inputs to its outputs."""
        wall, process, settings = perf_counter(), process_time(), self._settings
        self.program.assert_idle()
        x0, p, *limits, z0, y0 = arguments
        # Zeros are CasADi's default, and say nothing about the solution.
        warm = bool(settings.ipopt.warm_start and (np.count_nonzero(y0) or np.count_nonzero(z0)))
        undefined = False
        if settings.as_ipopt and not np.isfinite(np.concatenate([x0, z0, y0])).all():  # as from a solve that failed
            x0, warm = np.clip(x0, limits[0], limits[1]), False
            undefined = not np.isfinite(x0).all()
        if self._usage is not None and self._usage.repays_preparing(x0, [p, *limits], warm):
            self._usage = None
            if (model := prepared_model(self.program.functions.model, settings)) is not None:
                self._build(model, replace(settings, repeated=True))
        if self.sense < 0:
            z0, y0 = -z0, -y0
        if warm and self._last is not None and self._n and settings.shift_multipliers:
            z0, y0 = self._shift.follow(self._last[0], x0, z0, y0, limits[2] == limits[3])
        if (seconds := settings.engine.get("time_limit")) is not None:  # it holds for the whole call
            self.program.solver.update(time_limit=max(0.0, seconds - (perf_counter() - wall)))
        functions = self.program.functions
        functions.seconds = [0.0] * len(functions.seconds)
        settings.ipopt.announce()
        if undefined:
            result = _undefined_start(x0, functions.m)
        else:
            result = self.solve(x0, p, limits, z0 if warm else None, y0 if warm else None)
        settings.ipopt.record(result, self.sense)
        if self._usage is not None:
            self._usage.count(result)
        lam_p = functions.parameter_multipliers(result.x, result.y)
        self._last = result, perf_counter() - wall, process_time() - process, functions.seconds.copy()
        if settings.print_time:
            print(f"RegIP: {self._last[1]:.3g} s, of which {result.callback_seconds:.3g} s in evaluations")
        if settings.error_on_fail and not result.success:
            raise RuntimeError(f"nlpsol process failed. {result.status.name}: {result.message}")
        return self._outputs(result.x, result.objective, result.constraints, result.z, result.y, lam_p)

    def solve(self, x0: Vector, p: Vector, limits: list[Vector], z0: Vector | None, y0: Vector | None) -> Result:
        """As `Program.solve`, with the rows that are bounds treated as such."""
        if not self._n:
            x0, limits, z0 = np.zeros(1), [np.zeros(1), np.zeros(1), *limits[2:]], None
        try:
            while self._finder and (rows := self._finder.bound_rows(p, limits)):
                self.bound_rows, (y, z) = rows, rows.to_bounds(y0, z0)
                result = self.program.solve(x0, p, rows.limits, z, y)
                if result.status is Status.EVALUATION_ERROR:
                    break  # a row can be approached where its bound cannot be reached, as in x log x with x = 0
                if self._finder.confirm(rows.moved, result):
                    return rows.restored(result)
            self.bound_rows = None
            return self.program.solve(x0, p, limits, z0, y0)
        finally:
            self._running = []

    def stats(self) -> dict[str, Any]:
        if self._running:
            return progress(self._running)
        if self._last is None:
            raise RuntimeError("there are no stats before the first solve")
        stats = statistics(*self._last)
        if self._settings.as_ipopt and self._settings.ipopt.ran_out_of_cpu_time(self._last[0]):
            stats["return_status"] = "Maximum_CpuTime_Exceeded"
        stats["iterations"]["obj"] = [self.sense * value for value in stats["iterations"]["obj"]]
        return stats

    def _outputs(self, x: Vector, f: float, g: Vector, z: Vector, y: Vector, lam_p: Any) -> list[Any]:
        if self.sense < 0:
            f, z, y, lam_p = -f, -z, -y, -lam_p
        return [x[: self._n], f, g, z[: self._n], y, lam_p]

    def _report(self, record: Iteration) -> bool:
        assert record.x is not None and record.y is not None and record.z is not None
        y, z = self.bound_rows.to_rows(record.y, record.z) if self.bound_rows else (record.y, record.z)
        self._running.append(record._replace(x=None, y=None, z=None))
        if (own := self._settings.engine.get("callback")) and own(record._replace(y=y, z=z)):
            return True
        if self._listener is None or record.iteration % self._settings.iteration_callback_step:
            return False
        g = self.program.functions.constraints(record.x)
        return self._listener(self._outputs(record.x, record.objective, g, z, y, 0.0))


def _undefined_start(x0: Vector, m: int) -> Result:
    k = int(np.isfinite(x0).argmin())
    unknown: dict[str, Any] = dict.fromkeys(
        ("objective", "primal_error", "dual_error", "complementarity_error", "tolerance"), np.nan
    )
    return Result(
        x=x0,
        y=np.zeros(m),
        z=np.zeros(x0.size),
        constraints=np.full(m, np.nan),
        gradient=np.full(x0.size, np.nan),
        status=Status.EVALUATION_ERROR,
        message=f"x0[{k}] is {x0[k]}; the start must be finite.",
        iterations=0,
        evaluations=Evaluations(0, 0, 0, 0, 0),
        factorizations=0,
        seconds=0.0,
        callback_seconds=0.0,
        history=[],
        **unknown,
    )


def _with_idle_variable(model: ca.Function) -> ca.Function:
    """The engine needs a variable. With one that is fixed, it only checks the rows."""
    symbols: Any = model.sx_in() if model.is_a("SXFunction") else model.mx_in()
    return ca.Function("nlp", [type(symbols[0]).sym("idle"), symbols[1]], model.call(symbols))

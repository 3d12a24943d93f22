"""The methods that `replacement` lends to Pyomo's persistent solver `appsi_ipopt`."""

import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.log import LogStream
from pyomo.contrib.appsi.base import PersistentSolutionLoader
from pyomo.contrib.appsi.cmodel import cmodel_available
from pyomo.contrib.appsi.solvers import Ipopt
from pyomo.solvers.amplfunc_merge import amplfunc_merge

from regip_core import Status

from ..ampl.numbers import decimals
from ..ampl.solution import bound_duals, suffix
from ..ampl.solve import Outcome
from .run import run

# Pyomo reads the ending from these words of Ipopt's.
_WORDS = {
    Status.SOLVED: "Optimal Solution Found",
    Status.ACCEPTABLE: "Optimal Solution Found",
    Status.INFEASIBLE: "Problem may be infeasible",
    Status.UNBOUNDED: "problem might be unbounded",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded",
    Status.TIME_LIMIT: "Maximum CPU Time Exceeded",
}


class Solver(Ipopt):
    def available(self) -> Any:
        return self.Availability.FullLicense if cmodel_available else self.Availability.NeedsCompiledExtension

    def has_linear_solver(self, linear_solver: str) -> bool:
        return True

    def _apply_solver(self, timer: Any) -> Any:
        config = self.config
        options = {"option_file_name": "", **self.ipopt_options}  # Pyomo always names a file in place of ipopt.opt
        if config.time_limit is not None:
            options["max_cpu_time"] = config.time_limit
        streams = [sys.stdout] if config.stream_solver else []
        log = run(f"{self._filename}.nl", options, amplfunc_merge(os.environ), streams, True, _write_solution)
        LogStream(config.log_level, config.solver_output_logger).write(log)
        results = self._parse_sol()
        objective = self._writer.get_active_objective()
        results.best_objective_bound = None if objective is None else -math.inf * objective.sense
        results.solution_loader = PersistentSolutionLoader(solver=self)
        return results


def _write_solution(path: Path, outcome: Outcome) -> None:
    """Pyomo finds each part by the number of its line in Ipopt's file."""
    model, result = outcome.model, outcome.result
    n, m = model.header.variables, model.header.rows
    x, y = (result.x, 0.0 - model.sense * result.y) if result else (model.x0, np.zeros(m))
    of_lower, of_upper = bound_duals(model, result) if result else np.zeros((2, n))
    lines = ["", f"RegIP: {_WORDS.get(outcome.status, outcome.status.name)}", "", "Options", 3, 1, 1, 0, m, m, n, n]
    lines += [*decimals(y), *decimals(x), "objno 0 0"]
    lines += [*suffix("ipopt_zU_out", of_upper, np.arange(n)), *suffix("ipopt_zL_out", of_lower, np.arange(n))]
    path.write_text("\n".join(map(str, lines)) + "\n", encoding="ascii")

"""The solver of `pyomo.contrib.solver`: Pyomo's class for Ipopt, with another way to run the command."""

import os
from typing import Any

from pyomo.common.config import ADVANCED_OPTION, ConfigList
from pyomo.contrib.solver.common.base import Availability
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.solvers import asl_sol_reader
from pyomo.contrib.solver.solvers.ipopt import Ipopt, IpoptSolutionLoader, ipopt_command_line_options
from pyomo.solvers.amplfunc_merge import amplfunc_merge

from .run import VERSION, run, taking_complementarity


class Solver(Ipopt):
    """`replacement` lends these methods to Pyomo's own class, so none of them uses `super()`."""

    solve = taking_complementarity(Ipopt.solve, presolves=True)

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Any name is accepted, and RegIP uses its own."""
        return True

    def _run_ipopt(self, results: Any, config: Any, nl_info: Any, basename: str, timer: Any, model: Any) -> None:
        options = {name.removeprefix("OF_"): value for name, value in config.solver_options.value().items()}
        as_ipopt = not isinstance(self, Solver)
        if as_ipopt and not options.keys() <= ipopt_command_line_options:
            options.setdefault("option_file_name", "")  # Pyomo would name a file of its own, in place of ipopt.opt
        if config.time_limit is not None:
            options.pop("max_cpu_time", None)
            options["max_wall_time"] = config.time_limit
        if config.threads:
            options["threads"] = config.threads
        libraries = amplfunc_merge(os.environ, *nl_info.external_function_libraries)
        results.solver_log = run(f"{basename}.nl", options, libraries, config.tee, as_ipopt)
        results.solver_version = self.version()

        found = self._parse_ipopt_output(results.solver_log)
        extra = results.extra_info
        extra.return_code, extra.iteration_count = 0, found.pop("iters", 0)
        extra.add("iteration_log", ConfigList(found.pop("iteration_log", []), visibility=ADVANCED_OPTION))
        seconds = found.pop("cpu_seconds")
        results.timing_info.update(seconds, IPOPT=sum(seconds.values()))  # Ipopt 3.14 gives the sum
        extra.update(found)

        with open(f"{basename}.sol", encoding="utf-8") as file:
            solution = asl_sol_reader.parse_asl_sol_file(file)
        results.solution_loader = IpoptSolutionLoader(sol_data=solution, nl_info=nl_info, pyomo_model=model)
        asl_sol_reader.asl_solve_code_to_solution_status(solution, results)


def register() -> None:
    SolverFactory.register("regip", legacy_name="regip_v2", doc="The RegIP NLP solver, in this process")(Solver)

"""The diagnosis of a Pyomo model, in its components' names."""

import os
from contextlib import nullcontext
from tempfile import TemporaryDirectory
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity
from pyomo.repn.plugins.nl_writer import NLWriter
from pyomo.solvers.amplfunc_merge import amplfunc_merge

from regip_core import Diagnosis

from ..ampl.settings import request
from ..ampl.solve import solve
from .run import as_rows


def diagnose(model: Any, **options: Any) -> Diagnosis:
    """Solve the model from its present values, and say what is wrong with it. The values stay as they are.

    It does not matter what solved the model before, or whether anything did. The options are those of a solve.
    """
    if not isinstance(model, BlockData):
        raise TypeError(f"model must be a Pyomo model or block, not {model!r:.60}")
    asked = request({"relax_integers": True, **options})
    conditions = list(model.component_objects(Complementarity, active=True))
    rows: Any = as_rows(model, conditions) if conditions else nullcontext({})
    with TemporaryDirectory() as folder, rows as needed:
        stub = os.path.join(folder, "model")
        with open(f"{stub}.nl", "w", encoding="utf-8", newline="") as text:
            written = NLWriter().write(model, text, linear_presolve=False, scale_model=False, **needed)
        loaded = asked.load(f"{stub}.nl", amplfunc_merge(os.environ, *written.external_function_libraries))
    loaded.variable_names = [variable.name for variable in written.variables]
    loaded.row_names = [row.name for row in written.constraints]
    return solve(loaded, asked.settings, "", verbose=False).diagnose()

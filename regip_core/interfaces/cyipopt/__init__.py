"""cyipopt's `Problem` and `minimize_ipopt`, solved by RegIP. Neither cyipopt nor Ipopt is needed."""

from .methods import CyIpoptEvaluationError
from .minimize import minimize_ipopt
from .problem import Problem

__all__ = ["INF", "CyIpoptEvaluationError", "Problem", "minimize_ipopt"]

INF = 10**19

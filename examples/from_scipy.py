"""The portfolio of least variance that earns a given return, written for SciPy. Only the import is new."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from regip_core.interfaces.scipy import minimize

RETURNS = np.array([0.03, 0.05, 0.08, 0.11])
VOLATILITY = np.array([0.05, 0.16, 0.15, 0.25])
COVARIANCE = np.outer(VOLATILITY, VOLATILITY) * (0.4 + 0.6 * np.eye(4))

result = minimize(
    lambda shares: shares @ COVARIANCE @ shares,
    x0=np.full(4, 0.25),
    jac=lambda shares: 2 * COVARIANCE @ shares,
    bounds=Bounds(0, 1),
    constraints=[LinearConstraint(np.ones(4), 1, 1), {"type": "ineq", "fun": lambda shares: RETURNS @ shares - 0.07}],
)
print(result.message)
if not result.success:
    raise SystemExit(1)
print("Shares:", result.x.round(4))
print(f"The variance is {result.fun:.5f}. One more point of return would add about {result.multipliers[1] / 100:.5f}.")

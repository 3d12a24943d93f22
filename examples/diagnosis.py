"""A steam plant with two mistakes. The diagnosis names each one, in the model's own words."""

import numpy as np

from regip_core import Problem, RegIP

VARIABLES = ["boiler", "turbine", "vented", "delivered"]
ROWS = ["header balance", "demand", "venting limit", "site balance"]


def rows(x):
    boiler, turbine, vented, delivered = x
    supply = boiler + 0.8 * turbine
    return [supply - vented - delivered, delivered, vented - 0.1 * boiler, 2 * (delivered + vented - supply)]


def jacobian(x):
    return [[1, 0.8, -1, -1], [0, 0, 0, 1], [-0.1, 0, 1, 0], [-2, -1.6, 2, 2]]


prices = np.array([1.0, 1.5, 0.2, 0.0])
problem = Problem(
    x0=[10, 10, 1, 10],
    objective=lambda x: prices @ x + 0.01 * x @ x,
    gradient=lambda x: prices + 0.02 * x,
    hessian=lambda x, y, sigma: 0.02 * sigma * np.eye(4),
    lower=0,
    upper=[60, 40, None, None],
    constraints=rows,
    jacobian=jacobian,
    constraint_lower=[0, 100, None, 0],
    constraint_upper=[0, None, 0, 0],
    variable_names=VARIABLES,
    constraint_names=ROWS,
)

solver = RegIP(problem)
print("With a demand of 100:", solver.run().status.name)
print(solver.diagnose())

solver.update(constraint_lower=[0, 80, None, 0])
print("\nWith a demand of 80:", solver.run().status.name)
print(solver.diagnose())

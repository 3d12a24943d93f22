"""Estimate the four rates of a predator and prey model from two surveys, with counts at uneven times and with gaps."""

import numpy as np
from scipy.integrate import solve_ivp

from regip_core.control import OptimalControl

YEARS, TRUE_RATES, NOISE = 15.0, np.array([1.1, 0.4, 0.1, 0.4]), 0.3
random = np.random.default_rng(0)


def growth(populations, rates):
    prey, predators = populations[0], populations[1]
    return [prey * (rates[0] - rates[1] * predators), predators * (rates[2] * prey - rates[3])]


def survey(start):
    times = np.sort(random.uniform(0, YEARS, 40))
    truth = solve_ivp(lambda _, x: growth(x, TRUE_RATES), (0, YEARS), start, t_eval=times, rtol=1e-9).y.T
    counts = truth + random.normal(scale=NOISE, size=truth.shape)
    counts[::3, 1] = np.nan  # the predators were not always counted
    return times, counts


problem = OptimalControl(method="collocation")
populations = problem.state("populations", 2, lower=0)  # with no initial value, that is estimated too
problem.dynamics(populations=growth(populations, problem.variable("rates", 4, lower=0, guess=1)))
for name, start in {"valley": [10, 2], "island": [3, 1.5]}.items():
    times, counts = survey(start)
    experiment = problem.experiment(name, steps=30, duration=YEARS)
    experiment.measure("counts", populations, times=times, data=counts, sigma=NOISE)

solution = problem.solve(accuracy=1e-4)
print(solution)
print(solution.covariance("rates", "populations"))
print("true rates", TRUE_RATES)

solution.plot().savefig("estimation.png")
print("Wrote estimation.png")

"""Estimate the four rates of a predator and prey model, and its initial populations, from noisy counts."""

import numpy as np
from scipy.integrate import solve_ivp

from regip_core.control import OptimalControl

STEPS, YEARS, TRUE_RATES = 60, 15.0, np.array([1.1, 0.4, 0.1, 0.4])


def growth(populations, rates):
    prey, predators = populations[0], populations[1]
    return [prey * (rates[0] - rates[1] * predators), predators * (rates[2] * prey - rates[3])]


times = np.linspace(0, YEARS, STEPS + 1)
truth = solve_ivp(lambda _, x: growth(x, TRUE_RATES), (0, YEARS), [10, 2], t_eval=times, rtol=1e-9).y.T
counts = truth + np.random.default_rng(0).normal(scale=0.3, size=truth.shape)

problem = OptimalControl(steps=STEPS, duration=YEARS, substeps=2)
populations = problem.state("populations", 2, lower=0, guess=counts)  # with no initial value, that is estimated too
rates = problem.variable("rates", 4, lower=0, guess=1)
counted = problem.parameter("counts", 2, value=counts)
problem.dynamics(populations=growth(populations, rates))
misfit = (populations - counted).T @ (populations - counted)
problem.minimize(stage=misfit, terminal=misfit)

solution = problem.solve()
print(solution)
print("true rates     ", TRUE_RATES)
print("estimated rates", solution["rates"].round(3))
print("initial populations", solution["populations"][0].round(2))

figure = solution.plot()
figure.axes[0].set_prop_cycle(None)  # the counts take the colours of their curves
figure.axes[0].plot(times, counts, ".")
figure.savefig("estimation.png")
print("Wrote estimation.png")

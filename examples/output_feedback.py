"""Hold a stirred reactor at a wanted concentration when only its temperature is measured, and that with noise.

An `Estimator` infers the concentration and the unknown strength of the feed, which changes after eight minutes. A
`Controller` steers the coolant from those estimates.
"""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from regip_core.control import Controller, Estimator, OptimalControl

PERIOD, CALLS, SENSOR = 0.1, 160, 0.2  # minutes; kelvins


def reactor(steps, feed, **temperature_limits):
    """`feed` declares the concentration that flows in."""
    problem = OptimalControl(steps=steps, duration=steps * PERIOD, substeps=2)
    c = problem.state("concentration", lower=0, guess=0.9)
    temperature = problem.state("temperature", guess=320, **temperature_limits)
    coolant = problem.control("coolant", lower=280, upper=310, guess=298, rate=30, move_cost=1e-4)
    reaction = 7.2e10 * ca.exp(-8750 / temperature) * c
    heating = 350 - temperature + 209 * reaction + 2.09 * (coolant - temperature)
    problem.dynamics(concentration=feed(problem) - c - reaction, temperature=heating)
    return problem, c, temperature


plant = reactor(1, lambda problem: problem.parameter("feed"))[0]

problem, _, temperature = reactor(15, lambda problem: problem.variable("feed", lower=0))
problem.measure("thermometer", temperature, sigma=SENSOR)
estimator = Estimator(
    problem,
    {"concentration": 0.7, "temperature": 320, "feed": 0.9},
    prior_sigma={"concentration": 0.2, "temperature": 5, "feed": 0.1},
    process_sigma={"temperature": 0.02, "feed": 0.003},
)

problem, c, _ = reactor(20, lambda problem: problem.parameter("feed"), upper=335)
problem.minimize(integral=100 * (c - 0.9) ** 2)
controller = Controller(problem)

random, state, control, log = np.random.default_rng(0), {"concentration": 0.95, "temperature": 315.0}, None, []
for call in range(CALLS):
    feed = 1.0 if call < CALLS // 2 else 1.05
    estimate = estimator(state["temperature"] + SENSOR * random.normal(), control)
    control = controller(estimate, {"feed": estimator.estimate["feed"]})
    sigma = np.sqrt(np.diag(estimator.covariance))
    log.append([state["concentration"], estimate[0], sigma[0], feed, estimator.estimate["feed"], sigma[2], control[0]])
    step = plant.simulate({"coolant": control}, {"feed": feed}, initial=state)
    state = {name: step[name][-1] for name in state}

time, log = PERIOD * np.arange(CALLS), np.array(log)
print(f"The concentration ends at {log[-20:, 0].mean():.3f}, and 0.900 is wanted.")
print(f"The feed is estimated as {log[-1, 4]:.3f} ± {log[-1, 5]:.3f}, and is {feed:.3f}.")

figure, axes = plt.subplots(3, sharex=True, figsize=(7, 6), layout="constrained")
for panel, name, (true, estimated, sigma) in zip(
    axes, ("concentration", "feed"), (log.T[:3], log.T[3:6]), strict=False
):
    panel.plot(time, true, color="0.2", label="true")
    panel.plot(time, estimated, label="estimated")
    panel.fill_between(time, estimated - 2 * sigma, estimated + 2 * sigma, alpha=0.2, linewidth=0, label="±2 σ")
    panel.set(ylabel=f"{name}, mol/l", ylim=(true.min() - 0.1, true.max() + 0.1))
axes[0].legend(ncols=3, frameon=False)
axes[2].step(time, log[:, 6], where="post")
axes[2].set(xlabel="time, minutes", ylabel="coolant, K")
figure.savefig("output_feedback.png")
print("Wrote output_feedback.png")

"""Drive a car past two obstacles by model predictive control. On the way, a gust pushes it off the road.

No plan can then keep to the road. The controller says so, and returns to it as quickly as steering and brakes allow.
"""

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np

from regip_core import Status
from regip_core.control import Controller, OptimalControl

PERIOD, HORIZON, WHEELBASE, EDGE, CRUISE = 0.1, 25, 0.6, 1.3, 2.0
OBSTACLES = [(3.5, -0.3, 0.85), (11.0, 0.35, 0.9)]  # centre and radius
GUST_STEP, GUST = 31, [0, 1.5, 0.45, 0]

problem = OptimalControl(steps=HORIZON, duration=HORIZON * PERIOD)
x = problem.state("x")
y = problem.state("y", lower=-EDGE, upper=EDGE)
heading = problem.state("heading")
speed = problem.state("speed", lower=0, upper=2.5)
throttle = problem.control("throttle", lower=-1, upper=1.5)
steering = problem.control("steering", lower=-0.5, upper=0.5)
rates = [speed * ca.cos(heading), speed * ca.sin(heading), speed * ca.tan(steering) / WHEELBASE, throttle]
problem.dynamics(x=rates[0], y=rates[1], heading=rates[2], speed=rates[3])
problem.constraint("clearance", [(x - a) ** 2 + (y - b) ** 2 - radius**2 for a, b, radius in OBSTACLES], lower=0)
problem.minimize(integral=y**2 + 4 * (rates[0] - CRUISE) ** 2 + 0.5 * throttle**2 + 2 * steering**2)

# The plant: the same equations, integrated more finely.
model = {"x": ca.vertcat(x, y, heading, speed), "u": ca.vertcat(throttle, steering), "ode": ca.vertcat(*rates)}
plant = ca.integrator("plant", "rk", model, 0, PERIOD)

controller = Controller(problem, time_limit=PERIOD)
state = np.array([0.0, 0.0, 0.0, 1.0])
controller.prepare(state)
states, plans, iterations = [state], [], []
for step in range(80):
    control = controller(state)
    state = plant(x0=state, u=control)["xf"].full().ravel() + (GUST if step == GUST_STEP else 0)
    states.append(state)
    plans.append(controller.plan)
    iterations.append(controller.iterations)

relaxed = [plan.status is Status.INFEASIBLE for plan in plans]
print(f"{len(plans)} steps, with a median of {np.median(iterations):.0f} iterations.")
print(f"{sum(relaxed)} had to leave the road, by up to {max(plan.violations.get('y', 0) for plan in plans):.2f} m.")

path = np.array(states)[:, :2]
blue, orange, grey = "#1f5fa8", "#e0701a", "#59616b"
figure, axes = plt.subplots(figsize=(9, 2.6), layout="constrained")
axes.axhspan(-EDGE, EDGE, color="#eef1f4")
axes.hlines([-EDGE, EDGE], -1, 16, color=grey, linewidth=1)
for a, b, radius in OBSTACLES:
    axes.add_patch(plt.Circle((a, b), radius, facecolor="#b9c0c9", edgecolor=grey))
for plan in plans[::2]:
    (forecast,) = axes.plot(plan["x"], plan["y"], color=blue, alpha=0.22, linewidth=0.8)
for part in np.split(path, [GUST_STEP + 1]):
    (driven,) = axes.plot(*part.T, "o-", color=blue, linewidth=1.6, markersize=3)
(strayed,) = axes.plot(*path[:-1][relaxed].T, "o", color=orange, markersize=5.5)
axes.annotate("", path[GUST_STEP + 1], path[GUST_STEP], arrowprops={"arrowstyle": "-|>", "color": orange})
axes.text(*(path[GUST_STEP : GUST_STEP + 2].mean(axis=0) + [0.15, -0.25]), "gust", color=orange)
labels = ["closed loop", "plans", "infeasible: least violation"]
figure.legend([driven, forecast, strayed], labels, loc="outside lower center", ncols=3, frameon=False)
axes.set(xlim=(-0.2, 14.6), ylim=(-1.4, 2.1), aspect="equal")
axes.axis("off")
figure.savefig("obstacle.png", dpi=130)
print("Wrote obstacle.png")

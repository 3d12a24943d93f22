"""Moving-horizon estimation in closed loop: a whole call of `Estimator`, against Ipopt's solve of the same window.

A `Controller` drives each plant from the estimates. Some states are measured, with noise. Ipopt gets the estimator's
program with its exact Hessian, and its own last solution and multipliers moved on by a step. It is not charged for
the arrival cost. Its warm-start settings are the best of a small search. The times are of the processor.

    python benchmarks/estimation.py --plants car --steps 100
"""

import argparse
import warnings
from time import process_time

import casadi as ca
import numpy as np
from closed_loop import PUSHES, TOLERANCE
from common import print_table
from plants import PLANTS

from regip_core.control import Controller, Estimator, OptimalControl

WINDOW = 20
# The noise of a measurement, in units of the noise that a step adds to its state.
SENSOR = 10
MEASURED = {"cart_pole": [0, 1], "car": [0, 1], "crane": [0, 1, 2, 3], "quadrotor": [0, 1, 2, 5]}


def model(plant, steps, **limits):
    problem = OptimalControl(steps=steps, duration=steps * plant.period)
    x = problem.state("x", len(plant.start), **limits)
    u = problem.control("u", len(plant.rest), lower=plant.input_limits[0], upper=plant.input_limits[1])
    problem.dynamics(x=plant.rate(x, u))
    return problem, x, u


def run(name, steps, seed):
    """The estimator, and for each call its seconds, iterations and window, and the error of its estimate."""
    plant, seen, random = PLANTS[name](), MEASURED[name], np.random.default_rng(seed)
    noise, (low, high) = np.maximum(plant.noise, 1e-4), plant.state_limits
    problem, x, u = model(plant, plant.horizon, lower=0.9 * low, upper=0.9 * high)
    problem.minimize(stage=plant.cost(x, u, problem.parameter("target", len(plant.start))))
    controller = Controller(problem)
    problem, x, _ = model(plant, WINDOW, lower=low, upper=high)
    problem.measure("y", x[seen], sigma=SENSOR * noise[seen])
    estimator = Estimator(problem, plant.start, prior_sigma=0.1, process_sigma=noise, tol=TOLERANCE)
    estimator.prepare()
    state, control, step, calls = np.array(plant.start, float), None, plant.step(), []
    for k in range(steps):
        measured, began = state[seen] + SENSOR * noise[seen] * random.normal(size=len(seen)), process_time()
        estimate = estimator(measured, control)
        seconds = process_time() - began
        errors = (estimate - state) / np.sqrt(np.diag(estimator.covariance))
        calls.append((seconds, estimator.iterations, estimator.window, errors))
        with warnings.catch_warnings(action="ignore"):
            control = controller(estimate, {"target": plant.targets[k // 50 % len(plant.targets)]})
        state = step(state, control).full().ravel() + noise * random.normal(size=state.size)
    return estimator, calls


def ipopt(estimator, windows, mu, push):
    """For each window, the seconds, the iterations, and the distance from our estimates, which is NaN on a failure."""
    transcription = estimator._transcription
    n, m, function = transcription.n, transcription.outputs - transcription.n, transcription.functions.model
    x, p = function.sx_in()
    (cost, rows), (data, weights) = function(x, p), (ca.SX.sym("d", transcription.observed.size) for _ in range(2))
    nlp = {"x": x, "p": ca.vertcat(p, data, weights), "f": cost + ca.sumsqr(weights * (rows[m:] - data)) / 2}
    options = {"print_level": 0, "sb": "yes", "tol": TOLERANCE, "warm_start_init_point": "yes", "mu_init": mu}
    options |= {f"warm_start_{name}": push for name in PUSHES}
    solver = ca.nlpsol("ipopt", "ipopt", nlp | {"g": rows[:m]}, {"print_time": False, "ipopt": options})
    start, calls = windows[0]._point, []
    for k, window in enumerate(windows):
        case = window._case
        given = {"p": np.concatenate([transcription.load(case), *case.observations]), "x0": start.x}
        given |= {"lbx": case.lower[:n], "ubx": case.upper[:n], "lam_x0": start.multipliers[:n]}
        given |= {"lbg": case.lower[n:][:m], "ubg": case.upper[n:][:m], "lam_g0": start.multipliers[n:][:m]}
        began = process_time()
        found = solver(**given)
        seconds, stats = process_time() - began, solver.stats()
        start = transcription.point(*(found[name].full().ravel() for name in ("x", "lam_x", "lam_g")))
        distance = abs(start.x - window._point.x)[estimator._places].max() if stats["success"] else np.nan
        calls.append((seconds, stats["iter_count"], distance))
        start = transcription.shifted(start) if k >= WINDOW else start
    return np.array(calls)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plants", nargs="+", choices=MEASURED, default=list(MEASURED))
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments, rows = parser.parse_args(), []
    for name in arguments.plants:
        estimator, calls = run(name, arguments.steps, arguments.seed)
        seconds, iterations, windows, errors = zip(*calls, strict=True)
        trials = [(mu, push) for mu in (1e-3, 1e-6, 1e-9) for push in (1e-6, 1e-9)]
        best = min(trials, key=lambda trial: ipopt(estimator, windows[: 2 * WINDOW], *trial)[:, 1].sum())  # noqa: B023
        theirs = ipopt(estimator, windows, *best)
        ours, peer = np.median(seconds), np.median(theirs[:, 0])
        rows.append(
            [name, f"{1e3 * ours:.2f}", f"{1e3 * peer:.2f}", f"{ours / peer:.2f}"]
            + [f"{np.mean(iterations):.1f} and {theirs[:, 1].mean():.1f}"]
            + [f"{sum(not w.success for w in windows)} and {np.isnan(theirs[:, 2]).sum()}"]
            + [f"{np.nanmax(theirs[:, 2]):.0e}", f"{np.sqrt(np.mean(np.square(errors))):.2f}"]
        )
    header = ["plant", "RegIP ms", "Ipopt ms", "ratio", "iterations", "failed", "largest distance", "error / sigma"]
    print_table(header, rows)


if __name__ == "__main__":
    main()

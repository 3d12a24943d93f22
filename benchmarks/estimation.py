"""Moving-horizon estimation in closed loop: a whole call of `Estimator`, against Ipopt's solve of the same window.

A `Controller` drives each plant from the estimates. Some states are measured, with noise. Ipopt gets the estimator's
program with its exact Hessian, and its own last solution and multipliers moved on by a step. It is not charged for
the arrival cost. Its warm-start settings are the best of a small search. The two take turns at every step, and
the times are the processor's.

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


class Ipopt:
    """It solves the windows of an estimator."""

    def __init__(self, estimator, mu, push):
        self.estimator, self.transcription = estimator, estimator._transcription
        x, p = (function := self.transcription.functions.model).sx_in()
        cost, rows = function(x, p)
        options = {"print_level": 0, "sb": "yes", "tol": TOLERANCE, "warm_start_init_point": "yes", "mu_init": mu}
        options |= {f"warm_start_{name}": push for name in PUSHES}
        nlp = {"x": x, "p": p, "f": cost, "g": rows[: self.transcription.functions.m]}
        self.solver, self.start = ca.nlpsol("ipopt", "ipopt", nlp, {"print_time": False, "ipopt": options}), None
        self.calls = []  # the seconds, the iterations, and the distance from our estimates, which is NaN on a failure

    def solve(self, window):
        transcription, case, (x, multipliers) = self.transcription, window._case, self.start or window._point
        variables, rows = slice(transcription.n), slice(transcription.n, transcription.outputs)
        given = {"p": transcription.load(case), "x0": x, "lam_x0": multipliers[variables], "lam_g0": multipliers[rows]}
        given |= {"lbx": case.lower[variables], "ubx": case.upper[variables]}
        given |= {"lbg": case.lower[rows], "ubg": case.upper[rows]}
        given, began = {name: ca.DM(value) for name, value in given.items()}, process_time()
        found = self.solver(**given)
        seconds, stats = process_time() - began, self.solver.stats()
        point = transcription.point(*(found[name].full().ravel() for name in ("x", "lam_x", "lam_g")))
        distance = abs(point.x - window._point.x)[self.estimator._places].max() if stats["success"] else np.nan
        self.start = transcription.shifted(point) if len(self.calls) >= WINDOW else point
        self.calls.append((seconds, stats["iter_count"], distance))


def loop(name):
    plant, seen = PLANTS[name](), MEASURED[name]
    noise, (low, high) = np.array(plant.noise), plant.state_limits
    problem, x, u = model(plant, plant.horizon, lower=0.9 * low, upper=0.9 * high)
    problem.minimize(stage=plant.cost(x, u, problem.parameter("target", len(plant.start))))
    controller = Controller(problem)
    problem, x, _ = model(plant, WINDOW, lower=low, upper=high)
    problem.measure("y", x[seen], sigma=SENSOR * noise[seen])
    return plant, seen, controller, Estimator(problem, plant.start, prior_sigma=0.1, process_sigma=noise, tol=TOLERANCE)


def drive(plant, seen, controller, estimator, peers, steps, seed):
    """For each call its seconds, iterations, success, mean square error in deviations, and the solver's seconds."""
    state, control, step, calls = np.array(plant.start, float), None, plant.step(), []
    noise, random = np.array(plant.noise), np.random.default_rng(seed)
    estimator.prepare()
    for k in range(steps):
        measured, began = state[seen] + SENSOR * noise[seen] * random.normal(size=len(seen)), process_time()
        estimate = estimator(measured, control)
        seconds = process_time() - began
        result, squares = estimator.window.result, (estimate - state) ** 2 / np.diag(estimator.covariance)
        calls.append((seconds, estimator.iterations, result.success, squares.mean(), result.seconds))
        for peer in peers:
            peer.solve(estimator.window)
        with warnings.catch_warnings(action="ignore"):
            control = controller(estimate, {"target": plant.targets[k // 50 % len(plant.targets)]})
        state = step(state, control).full().ravel() + noise * random.normal(size=state.size)
    return np.array(calls)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plants", nargs="+", choices=MEASURED, default=list(MEASURED))
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments, rows = parser.parse_args(), []
    for name in arguments.plants:
        parts, settings = loop(name), [(mu, push) for mu in (1e-3, 1e-6, 1e-9) for push in (1e-6, 1e-9)]
        trials = [Ipopt(parts[-1], *setting) for setting in settings]
        drive(*parts, trials, 2 * WINDOW, arguments.seed + 1)
        peer = min(trials, key=lambda trial: sum(iterations for _, iterations, _ in trial.calls))
        peer.start, peer.calls = None, []
        ours, theirs = drive(*parts, [peer], arguments.steps, arguments.seed), np.array(peer.calls)
        call, solve, other = 1e3 * np.median([ours[:, 0], ours[:, 4], theirs[:, 0]], axis=1)
        rows.append(
            [name, *(f"{number:.2f}" for number in (call, other, call / other, solve / other))]
            + [f"{ours[:, 1].mean():.1f} and {theirs[:, 1].mean():.1f}"]
            + [f"{(ours[:, 2] == 0).sum()} and {np.isnan(theirs[:, 2]).sum()}"]
            + [f"{np.nanmax(theirs[:, 2]):.0e}", f"{np.sqrt(ours[:, 3].mean()):.2f}"]
        )
    header = [
        "plant",
        "RegIP ms",
        "Ipopt ms",
        "ratio",
        "solve alone",
        "iterations",
        "failed",
        "largest distance",
        "error / sigma",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()

"""Nonlinear plants for the closed-loop benchmark, each with limits that become active and targets that change."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

INF = np.inf
GRAVITY = 9.81


@dataclass(frozen=True, kw_only=True)
class Plant:
    """Track `targets` in turn, with weights on the squared state error and on the input's distance from `rest`."""

    rate: Callable
    period: float
    horizon: int
    start: list
    targets: list
    state_weights: list
    input_weights: list
    rest: list
    state_limits: tuple
    input_limits: tuple
    noise: list
    peer_settings: dict  # the best that `closed_loop.py --tune` found
    clearance: Callable | None = None  # of the state; kept at or above 0

    def step(self):
        """One period of the classical Runge-Kutta method."""
        x, u, h = ca.SX.sym("x", len(self.start)), ca.SX.sym("u", len(self.rest)), self.period
        k1 = self.rate(x, u)
        k2 = self.rate(x + h / 2 * k1, u)
        k3 = self.rate(x + h / 2 * k2, u)
        k4 = self.rate(x + h * k3, u)
        return ca.Function("step", [x, u], [x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])

    def cost(self, x, u, target):
        return ca.dot(ca.DM(self.state_weights), (x - target) ** 2) + ca.dot(
            ca.DM(self.input_weights), (u - ca.DM(self.rest)) ** 2
        )


def cart_pole():
    """A pole balanced on a cart that changes place, with limits on force, speed and lean."""

    def rate(x, u):
        cart, pole, length = 1.0, 0.3, 0.6
        _, angle, speed, spin = ca.vertsplit(x)
        sin, cos = ca.sin(angle), ca.cos(angle)
        push = (u + pole * sin * (length * spin**2 - GRAVITY * cos)) / (cart + pole * sin**2)
        return ca.vertcat(speed, spin, push, (GRAVITY * sin - push * cos) / length)

    state = np.array([2.5, 0.25, 2.5, INF])
    return Plant(
        rate=rate,
        period=0.04,
        horizon=40,
        start=[0, 0.1, 0, 0],
        targets=[[goal, 0, 0, 0] for goal in (1.5, -1.0, 0.5, -1.5)],
        state_weights=[10, 5, 0.5, 0.2],
        input_weights=[0.05],
        rest=[0],
        state_limits=(-state, state),
        input_limits=([-6], [6]),
        noise=[0.001, 0.0005, 0.003, 0.003],
        peer_settings={"ipopt": {"mu": 1e-6, "push": 1e-6}, "fatrop": {"mu": 1e-6}},
    )


def car():
    """A kinematic car with steering and acceleration limits that drives past a round obstacle."""

    def rate(x, u):
        _, _, heading, speed, steering = ca.vertsplit(x)
        return ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), speed * ca.tan(steering) / 0.5, u)

    state = np.array([INF, INF, INF, 1.5, 0.6])
    return Plant(
        rate=rate,
        period=0.1,
        horizon=25,
        start=[0, 0, 0, 0, 0],
        targets=[[x, y, 0, 0, 0] for x, y in ((5, 0), (9, 1.5), (4, 0.5), (0, 0))],
        state_weights=[2, 2, 0.5, 0.2, 0.2],
        input_weights=[0.2, 0.2],
        rest=[0, 0],
        state_limits=(-state, state),
        input_limits=([-2, -1.5], [2, 1.5]),
        noise=[0.0002, 0.0002, 0.0005, 0.003, 0.002],
        peer_settings={"ipopt": {"mu": 1e-6, "push": 1e-9}, "fatrop": {"mu": 1e-6}},
        clearance=lambda x: (x[0] - 2.5) ** 2 + (x[1] + 0.3) ** 2 - 0.7**2,
    )


def crane():
    """An overhead crane whose load swings in two directions."""

    def rate(x, u):
        length = 1.2
        a, b, da, db = x[2], x[3], x[6], x[7]
        dda = (2 * da * db * ca.sin(b) - (GRAVITY * ca.sin(a) + u[0] * ca.cos(a)) / length) / ca.cos(b)
        pull = GRAVITY * ca.cos(a) * ca.sin(b) - u[0] * ca.sin(a) * ca.sin(b) + u[1] * ca.cos(b)
        return ca.vertcat(x[4:], u, dda, -(da**2) * ca.sin(b) * ca.cos(b) - pull / length)

    state = np.array([INF, INF, 0.15, 0.15, 0.8, 0.8, INF, INF])
    return Plant(
        rate=rate,
        period=0.1,
        horizon=30,
        start=[0] * 8,
        targets=[[x, y, 0, 0, 0, 0, 0, 0] for x, y in ((2, 1), (-0.5, 2), (1, -1), (0, 0))],
        state_weights=[5, 5, 10, 10, 0.5, 0.5, 1, 1],
        input_weights=[0.2, 0.2],
        rest=[0, 0],
        state_limits=(-state, state),
        input_limits=([-1.5, -1.5], [1.5, 1.5]),
        noise=[0.001, 0.001, 0.0002, 0.0002, 0.003, 0.003, 0.002, 0.002],
        peer_settings={"ipopt": {"mu": 1e-6, "push": 1e-6}, "fatrop": {"mu": 1e-6}},
    )


def quadrotor():
    """A rigid body with Euler angles on four rotors of limited thrust."""

    def rate(x, u):
        mass, arm, drag, inertia = 1.0, 0.2, 0.03, ca.DM([0.01, 0.01, 0.02])
        (sr, sp, sy), (cr, cp, cy), spin = ca.vertsplit(ca.sin(x[3:6])), ca.vertsplit(ca.cos(x[3:6])), x[9:]
        up = ca.vertcat(cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr)
        turn = spin[1] * sr + spin[2] * cr
        torque = ca.vertcat(arm * (u[1] - u[3]), arm * (u[2] - u[0]), drag * (u[0] - u[1] + u[2] - u[3]))
        return ca.vertcat(
            x[6:9],
            spin[0] + turn * sp / cp,
            spin[1] * cr - spin[2] * sr,
            turn / cp,
            up * ca.sum1(u) / mass - ca.DM([0, 0, GRAVITY]),
            (torque - ca.cross(spin, inertia * spin)) / inertia,
        )

    state = np.array([INF] * 3 + [0.5, 0.5, INF] + [2.0] * 3 + [INF] * 3)
    return Plant(
        rate=rate,
        period=0.05,
        horizon=20,
        start=[0] * 12,
        targets=[[*place, *[0] * 9] for place in ((2, 1, 1), (0, 2.5, 0.5), (-1, 0, 2), (0, 0, 0))],
        state_weights=[10] * 3 + [2] * 3 + [1] * 3 + [0.1] * 3,
        input_weights=[0.3] * 4,
        rest=[GRAVITY / 4] * 4,
        state_limits=(-state, state),
        input_limits=([0.5] * 4, [4] * 4),
        noise=[0.001] * 6 + [0.003] * 6,
        peer_settings={"ipopt": {"mu": 1e-6, "push": 1e-6}, "fatrop": {"mu": 1e-6}},
    )


PLANTS = {make.__name__: make for make in (cart_pole, car, crane, quadrotor)}

"""Classic optimal control problems in their published units, each with a plain guess and its known optimum.

The optima marked COPS are those of the test set COPS 3, as the tests of COPSBenchmark.jl quote them.
They were computed on grids of 100 to 400 intervals. Those of the shuttle are Betts's, as the tests of Dymos quote them.
Those marked YAPSS are from that package's tests.
"""

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np
from climb import climb
from scipy.integrate import quad
from scipy.optimize import brentq

from regip_core.control import OptimalControl

DEGREE = np.pi / 180


class Classic(NamedTuple):
    """`build` takes `steps` or `grid`. With phases, it takes `steps` for all together, or a `grid` by their names."""

    build: Callable[..., OptimalControl]
    optimum: float
    source: str


def bryson_denham(**grid):
    """Turn round with the least effort, within a distance of 1/9."""
    problem = OptimalControl(duration=1, **grid)
    problem.state("x", upper=1 / 9, initial=0, final=0)
    v, u = problem.state("v", initial=1, final=-1), problem.control("u")
    problem.dynamics(x=v, v=u)
    problem.minimize(integral=u**2 / 2)
    return problem


def hypersensitive(**grid):
    """All the cost arises in two layers, each a few ten-thousandths of the horizon long."""
    problem = OptimalControl(duration=10000, method="collocation", **grid)
    x, u = problem.state("x", initial=1, final=1.5), problem.control("u")
    problem.dynamics(x=u - x**3)
    problem.minimize(integral=x**2 + u**2)
    return problem


def hypersensitive_optimum():
    """The Hamilton-Jacobi equation gives the slopes of the costs from 1 down to rest, and from rest up to 1.5."""
    return sum(quad(lambda x, s=s: 2 * (np.hypot(x**3, x) + s * x**3), 0, end)[0] for s, end in ((-1, 1), (1, 1.5)))


def brachistochrone(**grid):
    """Slide 10 m across and 5 m down in the least time."""
    problem = OptimalControl(duration=(0.5, 10), **grid)
    problem.state("x", initial=0, final=10)
    problem.state("y", initial=10, final=5)
    v, angle = problem.state("v", initial=0, guess=[0, 10]), problem.control("angle", lower=0, upper=np.pi, guess=1)
    problem.dynamics(x=v * ca.sin(angle), y=-v * ca.cos(angle), v=9.80665 * ca.cos(angle))
    problem.minimize(terminal=problem.duration)
    return problem


def cycloid_time():
    turn = brentq(lambda a: (a - np.sin(a)) - 2 * (1 - np.cos(a)), 1, 6)
    return turn * np.sqrt(5 / (1 - np.cos(turn)) / 9.80665)


def soft_landing(**grid):
    """Land with the least fuel. The craft falls freely and then brakes fully, which costs 2 √17."""
    problem = OptimalControl(duration=(1, 10), **grid)
    problem.state("h", initial=10, final=0)
    v, thrust = problem.state("v", initial=-2, final=0), problem.control("thrust", lower=0, upper=3)
    problem.dynamics(h=v, v=thrust - 1.5)
    problem.minimize(integral=thrust)
    return problem


def steering(**grid):
    """Bring a particle to a given height and velocity in the least time."""
    problem = OptimalControl(duration=(0, None), **grid)
    problem.state("position", 2, initial=0, final=[None, 5])
    v, angle = (
        problem.state("v", 2, initial=0, final=[45, 0]),
        problem.control("angle", lower=-np.pi / 2, upper=np.pi / 2),
    )
    problem.dynamics(position=v, v=[100 * ca.cos(angle), 100 * ca.sin(angle)])
    problem.minimize(terminal=problem.duration)
    return problem


def goddard(**grid):
    """Climb as high as the fuel allows. The thrust is full, then singular, then off."""
    problem = OptimalControl(duration=(0, None), method="collocation", **grid)
    h, v = problem.state("h", lower=1, initial=1), problem.state("v", lower=0, initial=0)
    mass = problem.state("mass", lower=0.6, upper=1, initial=1, final=0.6)
    thrust = problem.control("thrust", lower=0, upper=3.5, guess=1.75)
    drag = 310 * v**2 * ca.exp(-500 * (h - 1))
    problem.dynamics(h=v, v=(thrust - drag) / mass - 1 / h**2, mass=-2 * thrust)
    problem.minimize(terminal=-h)
    return problem


def horizons(names, steps=None, grid=None):
    """The keywords for each phase."""
    return {name: {"grid": grid[name]} if grid else {"steps": steps // len(names)} for name in names}


def goddard_phases(**grid):
    """Such a flight in feet, seconds and slugs, with its singular arc as a phase that keeps that arc's condition."""
    problem, most, gravity, exhaust = OptimalControl(method="collocation"), 193.044, 32.174, 1580.9425279876559
    h = problem.state("h", lower=0, upper=20e3, initial=0, guess=[0, 18e3])
    v = problem.state("v", lower=0, upper=10e3, initial=0, guess=500)
    mass = problem.state("mass", lower=1, upper=3, initial=3, final=1)
    thrust = problem.control("thrust", lower=0, upper=most)
    drag = 5.4915348492338e-5 * v**2 * ca.exp(-h / 23800)
    problem.dynamics(h=v, v=(thrust - drag) / mass - gravity, mass=-thrust / exhaust)
    phases = horizons(["boost", "singular", "coast"], **grid)
    boost, singular, coast = (problem.phase(name, duration=(1, 30), **own) for name, own in phases.items())
    boost.limits("thrust", lower=most)
    singular.constraint("singular arc", mass * gravity - (1 + v / exhaust) * drag)
    coast.limits("thrust", upper=0)
    problem.minimize(terminal=-h)
    return problem


def delta_iii(**grid):
    example = runpy.run_path(Path(__file__).parents[1] / "examples" / "delta_iii.py")
    return example["ascent"](**horizons(example["STAGES"], **grid))


def robot_arm(**grid):
    """Swing a sliding arm through 120 degrees in the least time, with three bang-bang controls."""
    problem = OptimalControl(duration=(0, None), **grid)
    ends = {"initial": [4.5, 0, np.pi / 4], "final": [4.5, 2 * np.pi / 3, np.pi / 4]}
    q = problem.state("q", 3, lower=[0, -np.pi, 0], upper=[5, np.pi, np.pi], **ends)
    speed, u = problem.state("speed", 3, initial=0, final=0), problem.control("u", 3, lower=-1, upper=1)
    inertia = ((5 - q[0]) ** 3 + q[0] ** 3) / 3
    problem.dynamics(q=speed, speed=u / ca.vertcat(5, inertia * ca.sin(q[2]) ** 2, inertia))
    problem.minimize(terminal=problem.duration)
    return problem


def catalyst(**grid):
    """Mix two catalysts along a reactor for the greatest yield. The middle arc is singular."""
    problem = OptimalControl(duration=1, method="collocation", **grid)
    a, b, u = problem.state("a", initial=1), problem.state("b", initial=0), problem.control("u", lower=0, upper=1)
    problem.dynamics(a=u * (10 * b - a), b=u * (a - 10 * b) - (1 - u) * b)
    problem.minimize(terminal=a + b - 1)
    return problem


def shuttle(most_heating=None, **grid):
    """Re-enter with the greatest cross range. The units are feet, seconds and slugs, and the cost is in degrees."""
    problem = OptimalControl(duration=(500, 3500), method="collocation", **grid)
    steep = {"lower": -89 * DEGREE, "upper": 89 * DEGREE}
    h, v = (
        problem.state("h", lower=0, initial=260e3, final=80e3),
        problem.state("v", lower=1, initial=25600, final=2500),
    )
    problem.state("longitude", initial=0)
    latitude, heading = problem.state("latitude", initial=0, **steep), problem.state("heading", initial=90 * DEGREE)
    path = problem.state("path", initial=-DEGREE, final=-5 * DEGREE, **steep)
    attack = problem.control("attack", lower=-90 * DEGREE, upper=90 * DEGREE, guess=0.3) / DEGREE
    bank = problem.control("bank", lower=-89 * DEGREE, upper=DEGREE, guess=[-1, 0])
    radius, density = 20902900 + h, 0.002378 * ca.exp(-h / 23800)
    gravity, load = 1.4076539e16 / radius**2, density * v**2 / 2 * 2690 / (203000 / 32.174)
    lift = load * ca.polyval(ca.DM([0.029244, -0.20704]), attack)
    drag = load * ca.polyval(ca.DM([6.21408e-4, -6.1592e-3, 0.07854]), attack)
    arc = v * ca.cos(path) / radius
    problem.dynamics(
        h=v * ca.sin(path),
        v=-drag - gravity * ca.sin(path),
        longitude=arc * ca.sin(heading) / ca.cos(latitude),
        latitude=arc * ca.cos(heading),
        heading=lift * ca.sin(bank) / (v * ca.cos(path)) + arc * ca.sin(heading) * ca.tan(latitude),
        path=(lift * ca.cos(bank) - gravity * ca.cos(path)) / v + arc,
    )
    if most_heating:
        shape = ca.polyval(ca.DM([-0.10117249e-5, 0.21286289e-3, -0.19213774e-1, 1.0672181]), attack)
        problem.constraint("heating", 17700 * ca.sqrt(density) * (v / 1e4) ** 3.07 * shape, upper=most_heating)
    problem.minimize(terminal=-latitude / DEGREE)
    return problem


CLASSICS = {
    "bryson_denham": Classic(bryson_denham, 4.0, "analytic"),
    "hypersensitive": Classic(hypersensitive, hypersensitive_optimum(), "analytic"),
    "brachistochrone": Classic(brachistochrone, cycloid_time(), "analytic"),
    "soft_landing": Classic(soft_landing, 2 * np.sqrt(17), "analytic"),
    "steering": Classic(steering, 0.554577, "COPS"),
    "goddard": Classic(goddard, -1.01283, "COPS"),
    "robot_arm": Classic(robot_arm, 9.14138, "COPS"),
    "catalyst": Classic(catalyst, -0.0480556, "COPS"),
    "shuttle": Classic(shuttle, -34.1412, "Betts"),
    "shuttle_heating": Classic(lambda **grid: shuttle(70, **grid), -30.6255, "Betts"),
    "delta_iii": Classic(delta_iii, -7529.712, "YAPSS"),
    "goddard_phases": Classic(goddard_phases, -18550.872, "YAPSS"),
    "climb": Classic(climb, 320.45, "YAPSS"),
}

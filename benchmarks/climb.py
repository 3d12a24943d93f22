"""The least time in which a supersonic fighter climbs to 65,600 ft, on tabulated data, in feet, seconds and slugs.

The tables are those of Bryson, Desai and Hoffman (1969) and of the 1976 U.S. Standard Atmosphere. The optimum depends
on how they are interpolated, so the tables and their interpolation follow the example of YAPSS, whose test quotes
320.45 s: cubic splines with given slopes at a few knots, and cubic radial basis functions for the thrust.
"""

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from regip_core.control import OptimalControl

GRAVITY, WING_AREA, IMPULSE, DEGREE = 32.174, 530.0, 1600.0, np.pi / 180
# fmt: off
# At every 5,000 ft: the density in millionths of a slug per cubic foot, and the speed of sound.
DENSITY = [2377, 2048, 1756, 1496, 1267, 1066, 890.7, 738.2, 587.3, 462.3, 363.9, 286.5, 225.6, 177.7, 139.2, 109.1,
           85.71, 67.43, 53.15]
SOUND = [1116.5, 1097.1, 1077.4, 1057.4, 1036.9, 1016.1, 994.8, 973.1, *[968.1] * 6, 970.9, 974.3, 977.6, 981.0, 984.3]
# fmt: on
# By Mach number: the values, and the slopes that are given.
SUPERSONIC = [0.9, 1.0, 1.2, 1.4, 1.6, 1.8]
LIFT_SLOPE = [0, 0.84, *SUPERSONIC], [3.44, 3.44, 3.58, 4.44, 3.44, 3.01, 2.86, 2.44], {0: 0, 0.84: 0}
BASE_DRAG = [0, 0.86, *SUPERSONIC], [0.013, 0.013, 0.014, 0.031, 0.041, 0.039, 0.036, 0.035], {0: 0, 0.86: 0}
FLAT = {0: 0, 0.8: 0, 1.0: -0.1, 1.2: -0.1, 1.6: 0, 1.8: 0}
INDUCED_DRAG = [0, 0.8, *SUPERSONIC], [0.54, 0.54, 0.74, 0.79, 0.78, 0.89, 0.93, 0.93], FLAT
# At each altitude in 1,000 ft: the first Mach number, and the thrust in 1,000 lbf from there on in steps of 0.2.
THRUST = {
    0: (0.0, [24.2, 28.0, 28.3, 30.8, 34.5, 37.9, 36.1]),
    5: (0.2, [24.6, 25.2, 27.2, 30.3, 34.3, 38.0, 36.6]),
    10: (0.2, [21.1, 21.9, 23.8, 26.6, 30.4, 34.9, 38.5]),
    15: (0.2, [18.1, 18.7, 20.5, 23.2, 26.8, 31.3, 36.1, 38.7]),
    20: (0.2, [15.2, 15.9, 17.3, 19.8, 23.3, 27.3, 31.6, 35.7]),
    25: (0.2, [12.8, 13.4, 14.7, 16.8, 19.8, 23.6, 28.1, 32.0, 34.6]),
    30: (0.2, [10.7, 11.2, 12.3, 14.1, 16.8, 20.1, 24.2, 28.1, 31.1]),
    40: (0.4, [7.3, 8.1, 9.4, 11.2, 13.4, 16.2, 19.3, 21.7]),
    50: (0.4, [4.4, 4.9, 5.6, 6.8, 8.3, 10.0, 11.9, 13.3]),
    70: (0.8, [1.1, 1.4, 1.7, 2.2, 2.9, 3.1]),
}


def spline(x, knots, values, slopes=None):
    """A cubic spline, in pieces that end at the knots with a given slope. The outer cubics go on beyond the table."""
    slopes, knots, cubics = slopes or {}, list(knots), []
    ends = sorted({0, len(knots) - 1, *map(knots.index, slopes)})
    for first, last in zip(ends, ends[1:], strict=False):
        conditions = [(1, slopes[knots[k]]) if knots[k] in slopes else "not-a-knot" for k in (first, last)]
        cubics.append(CubicSpline(knots[first : last + 1], values[first : last + 1], bc_type=conditions).c)
    start, *coefficients = (ca.pw_const(x, ca.SX(knots[1:-1]), ca.SX(row)) for row in (knots[:-1], *np.hstack(cubics)))
    return ca.polyval(ca.vertcat(*coefficients), x - start)


def thrust(mach, height):
    """The interpolant by cubed distances and a plane, with the table's two axes scaled to a length of 1."""
    entries = [((m + 0.2 * k) / 1.8, h / 70, value) for h, (m, row) in THRUST.items() for k, value in enumerate(row)]
    centres, values = np.array(entries)[:, :2], np.array(entries)[:, 2]
    plane = np.column_stack([np.ones(len(values)), centres])
    matrix = np.block([[cdist(centres, centres) ** 3, plane], [plane.T, np.zeros((3, 3))]])
    point = ca.vertcat(mach / 1.8, height / 70e3)
    terms = ca.vertcat(*(ca.sumsqr(point - centre) ** 1.5 for centre in centres), 1, point)
    return 1000 * ca.dot(ca.DM(np.linalg.solve(matrix, np.append(values, [0, 0, 0]))), terms)


def climb(**grid):
    problem = OptimalControl(duration=(100, 800), method="collocation", **grid)
    h = problem.state("h", lower=0, upper=69e3, initial=0, final=65600)
    v = problem.state("v", lower=1, upper=2000, initial=424.26, final=968.148)
    path = problem.state("path", lower=-40 * DEGREE, upper=40 * DEGREE, initial=0, final=0)
    mass = problem.state("mass", lower=10, upper=45e3 / GRAVITY, initial=42e3 / GRAVITY)
    attack = problem.control("attack", lower=-45 * DEGREE, upper=45 * DEGREE, linear=True)
    heights = 5000.0 * np.arange(len(SOUND))
    mach, load = v / spline(h, heights, SOUND), 1e-6 * spline(h, heights, DENSITY) * v**2 / 2 * WING_AREA
    lift, push = load * spline(mach, *LIFT_SLOPE) * attack, thrust(mach, h)
    drag = load * spline(mach, *BASE_DRAG) + spline(mach, *INDUCED_DRAG) * lift * attack
    problem.dynamics(
        h=v * ca.sin(path),
        v=(push * ca.cos(attack) - drag) / mass - GRAVITY * ca.sin(path),
        path=(push * ca.sin(attack) + lift) / (mass * v) - GRAVITY * ca.cos(path) / v,
        mass=-push / (GRAVITY * IMPULSE),
    )
    problem.minimize(terminal=problem.duration)
    return problem

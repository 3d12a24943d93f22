"""Steer a low-thrust spacecraft from the Earth's orbit to the largest circular orbit that it can reach in 193 days.

This is the orbit transfer of Bryson and Ho (Applied Optimal Control, 1975), whose answer is the orbit of Mars.
With radius r, radial speed u, tangential speed v, and the thrust's radial and tangential shares a and b:

    maximize r(T)   subject to   r' = u
                                 u' = v²/r − 1/r² + thrust(t) a
                                 v' = −uv/r + thrust(t) b
                                 a² + b² ≤ 1,   u(T) = 0,   r(T) v(T)² = 1

The trapezoidal rule on 1,000 nodes turns it into a nonlinear program of 5,000 variables and 3,998 constraints.
"""

import numpy as np

from regip_core import Problem, RegIP

NODES, DURATION, DAYS = 1000, 3.32, 58.13  # The unit of length is 1 AU, and that of time is 58.13 days.
time, step = np.linspace(0, DURATION, NODES, retstep=True)
thrust = 0.1405 / (1 - 0.0749 * time)  # The acceleration grows as fuel is spent.

# Where each quantity lies among the variables, and each kind of constraint among the rows.
R, U, V, A, B = np.arange(5 * NODES).reshape(5, NODES)
DEFECTS = np.arange(3 * (NODES - 1)).reshape(3, NODES - 1)
THROTTLE = DEFECTS.size + np.arange(NODES)
ORBIT = THROTTLE[-1:] + 1


def objective(x):
    return -x[R[-1]]


def gradient(x):
    slopes = np.zeros_like(x)
    slopes[R[-1]] = -1
    return slopes


def constraints(x):
    r, u, v, a, b = x.reshape(5, NODES)
    rates = np.array([u, v**2 / r - 1 / r**2 + thrust * a, -u * v / r + thrust * b])
    defects = np.diff([r, u, v]) - step / 2 * (rates[:, :-1] + rates[:, 1:])
    return np.concatenate([*defects, a**2 + b**2 - 1, r[-1:] * v[-1:] ** 2 - 1])


def jacobian_blocks(x):
    """Rows, columns and values. Entries at the same place are summed."""
    r, u, v, a, b = x.reshape(5, NODES)
    one = np.ones(NODES)
    slopes_of_rates = [
        [(U, one)],
        [(R, 2 / r**3 - v**2 / r**2), (V, 2 * v / r), (A, thrust)],
        [(R, u * v / r**2), (U, -v / r), (V, -u / r), (B, thrust)],
    ]
    for rows, state, slopes in zip(DEFECTS, (R, U, V), slopes_of_rates, strict=True):
        for end, sign in (np.s_[:-1], -1), (np.s_[1:], 1):
            yield rows, state[end], sign * one[end]
            for columns, slope in slopes:
                yield rows, columns[end], -step / 2 * slope[end]
    yield THROTTLE, A, 2 * a
    yield THROTTLE, B, 2 * b
    yield ORBIT, R[-1:], v[-1:] ** 2
    yield ORBIT, V[-1:], 2 * r[-1:] * v[-1:]


def hessian_blocks(x, y):
    """The lower triangle of Σ yᵢ ∇²cᵢ. The objective is linear, and adds nothing."""
    r, u, v, _, _ = x.reshape(5, NODES)
    # The weights of u' and v' at a node, which lies in two defects.
    p, q = (-step / 2 * np.convolve(y[rows], [1, 1]) for rows in DEFECTS[1:])
    yield R, R, p * (2 * v**2 / r**3 - 6 / r**4) - 2 * q * u * v / r**3
    yield U, R, q * v / r**2
    yield V, R, (q * u - 2 * p * v) / r**2
    yield V, U, -q / r
    yield V, V, 2 * p / r
    yield A, A, 2 * y[THROTTLE]
    yield B, B, 2 * y[THROTTLE]
    yield V[-1:], R[-1:], 2 * y[ORBIT] * v[-1:]
    yield V[-1:], V[-1:], 2 * y[ORBIT] * r[-1:]


def joined(blocks):
    return [np.concatenate(part) for part in zip(*blocks, strict=True)]


# The first guess stays on the Earth's orbit, with the engine off.
x0 = np.repeat([1.0, 0, 1, 0, 0], NODES)
lower, upper = np.full(x0.size, -np.inf), np.full(x0.size, np.inf)
lower[R] = 0.5
fixed = [R[0], U[0], V[0], U[-1]]
lower[fixed] = upper[fixed] = x0[fixed]
constraint_lower = np.zeros(ORBIT[0] + 1)
constraint_lower[THROTTLE] = -np.inf

problem = Problem(
    x0,
    objective,
    gradient=gradient,
    lower=lower,
    upper=upper,
    constraints=constraints,
    constraint_lower=constraint_lower,
    constraint_upper=0,
    jacobian=lambda x: joined(jacobian_blocks(x))[2],
    jacobian_structure=joined(jacobian_blocks(x0))[:2],
    hessian=lambda x, y, sigma: joined(hessian_blocks(x, y))[2],
    hessian_structure=joined(hessian_blocks(x0, np.zeros_like(constraint_lower)))[:2],
)
result = RegIP(problem, verbose=True).run()
if not result.success:
    raise SystemExit(result.message)

r, u, v, a, b = result.x.reshape(5, NODES)
print("\n day  radius, AU  thrust angle, degrees outward from the tangent")
for k in np.linspace(0, NODES - 1, 7, dtype=int):
    print(f"{DAYS * time[k]:4.0f}  {r[k]:10.4f}  {np.degrees(np.arctan2(a[k], b[k])):12.0f}")
print(f"\nThe final orbit has a radius of {r[-1]:.4f} AU. That of Mars is 1.524 AU.")

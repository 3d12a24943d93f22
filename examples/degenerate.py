"""Hang a rectangular frame from one corner. It has both diagonals, which is one bar more than rigidity needs.

Six lengths constrain six free coordinates, yet the frame can swing: the constraints' gradients are dependent at every
feasible point. The Newton matrix of a plain interior point method is then singular, and the forces in the bars, which
are the multipliers, are not unique. RegIP's matrix is regular whatever the rank, so the model can stay as it is.
If one bar is cut too long, no frame exists, and RegIP returns the nearest thing to one and names the bars in conflict.
"""

from itertools import combinations

import numpy as np

from regip_core import Problem, RegIP, Status

CORNERS = np.array([[0.0, 0], [4, 0], [4, -3], [0, -3]])  # A, B, C and D; A is on the nail.
BARS = list(combinations(range(4), 2))
NAMES = ["ABCD"[i] + "ABCD"[j] for i, j in BARS]
ENDS = np.array([np.eye(4)[i] - np.eye(4)[j] for i, j in BARS])  # Times the corners, it gives the bars as vectors.
WEIGHTS = np.tile([0.0, 1], 4)


def half_squares(x):
    return np.sum((ENDS @ x.reshape(4, 2)) ** 2, axis=1) / 2


def jacobian(x):
    return np.einsum("bc,bd->bcd", ENDS, ENDS @ x.reshape(4, 2)).reshape(len(BARS), 8)


lengths = np.linalg.norm(ENDS @ CORNERS, axis=1)
solver = RegIP(
    Problem(
        CORNERS.ravel(),
        lambda x: WEIGHTS @ x,
        gradient=lambda x: WEIGHTS,
        lower=[0, 0] + [None] * 6,
        upper=[0, 0] + [None] * 6,
        constraints=half_squares,
        constraint_lower=lengths**2 / 2,
        constraint_upper=lengths**2 / 2,
        jacobian=jacobian,
        hessian=lambda x, y, sigma: np.kron(ENDS.T * y @ ENDS, np.eye(2)),
        constraint_names=NAMES,
    )
)
result = solver.run()
print(result)
if not result.success:
    raise SystemExit(1)
rank = np.linalg.matrix_rank(jacobian(result.x)[:, 2:], tol=1e-6)
print(f"\nThe {len(BARS)} constraints have rank {rank}. Corner C hangs {-result.x[5]:.6f} below the nail.")
print("Tensions:", ", ".join(f"{name} {force:.3f}" for name, force in zip(NAMES, result.y * lengths, strict=True)))

print("\nNow with the diagonal AC too long by 0.1:\n")
lengths[NAMES.index("AC")] += 0.1
solver.update(constraint_lower=lengths**2 / 2, constraint_upper=lengths**2 / 2)
result = solver.run()
print(result)
if result.status is not Status.INFEASIBLE:
    raise SystemExit(1)

"""Learn a parameter through a solve: find the load on a membrane from its shape as it rests on an obstacle.

The shape minimizes an energy above the obstacle. `jax.grad` differentiates that minimum by the load.
"""

import jax
import jax.numpy as jnp
import numpy as np

from regip_core.interfaces.jax import Problem, differentiable

N = 100
WHERE = np.linspace(0, 1, N + 2)[1:-1]


def energy(height, load):
    rises = jnp.diff(jnp.pad(height, 1)) * (N + 1)
    return jnp.sum(jnp.sqrt(1 + rises**2)) + load * jnp.sum(height)


problem = Problem(np.zeros(N), energy, lower=0.05 - 2 * (WHERE - 0.4) ** 2, parameters=1.0)
print(f"{problem}. Its Hessian has {problem.hessian_structure[0].size} entries in the lower triangle.")
solve = differentiable(problem)
observed = solve(1.5).x


@jax.jit
@jax.value_and_grad
def misfit(load):
    return 1000 * jnp.mean((solve(load).x - observed) ** 2)


load = 0.2
for step in range(12):
    value, slope = misfit(load)
    print(f"{step:3d}  load {load:.5f}  misfit {value:.2e}")
    if value < 1e-9:
        break
    load -= 2 * float(value / slope)  # Newton's method on the misfit's square root
if abs(load - 1.5) > 1e-3:
    raise SystemExit(1)

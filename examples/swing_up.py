"""Swing a pole up from hanging to upright in the least time, on a cart with a short rail and a weak motor."""

import casadi as ca
import numpy as np

from regip_core.control import OptimalControl

CART, POLE, LENGTH, GRAVITY = 1.0, 0.3, 0.5, 9.81

problem = OptimalControl(steps=60, duration=(0.5, 4.0), method="collocation")
position = problem.state("position", lower=-0.5, upper=0.5, initial=0, final=0)
angle = problem.state("angle", initial=0, final=np.pi)
speed = problem.state("speed", initial=0, final=0)
spin = problem.state("spin", initial=0, final=0)
force = problem.control("force", lower=-12, upper=12)

sin, cos = ca.sin(angle), ca.cos(angle)
push = (force + POLE * sin * (LENGTH * spin**2 + GRAVITY * cos)) / (CART + POLE * sin**2)
problem.dynamics(position=speed, angle=spin, speed=push, spin=-(push * cos + GRAVITY * sin) / LENGTH)
problem.minimize(integral=1e-3 * force**2, terminal=problem.duration)

solution = problem.solve()
print(solution)
print(f"The pole is upright after {solution.duration:.3f} s. The cart strays {abs(solution['position']).max():.3f} m.")

solution.plot().savefig("swing_up.png")
print("Wrote swing_up.png")

"""Launch a Delta III into a geostationary transfer orbit with the most mass left, in four phases and in SI units."""

import casadi as ca
import numpy as np

from regip_core.control import OptimalControl

GM, RADIUS, SPIN, DRAG_AREA = 3.986012e14, 6378145.0, [0, 0, 7.29211585e-5], 0.5 * 4 * np.pi
BOOSTER, FIRST, SECOND = np.array([[628500, 17010 / 75.2], [1083100, 95550 / 261], [110094, 16820 / 700]])  # N, kg/s
STAGES = {  # the duration, the thrust and the flow, and the empty mass that is dropped at the start
    "six boosters": (75.2, FIRST + 6 * BOOSTER, 0),
    "three boosters": (75.2, FIRST + 3 * BOOSTER, 6 * 2280),
    "first stage": (110.6, FIRST, 3 * 2280),
    "second stage": ((1, 700), SECOND, 8830),
}
FULL, PAYLOAD = 301454.0, 4164.0
AXIS, ECCENTRICITY, (TILT, NODE, PERIGEE) = 24361140.0, 0.7308, np.radians([28.5, 269.8, 130.5])
PAD = RADIUS * np.array([np.cos(np.radians(28.5)), 0, np.sin(np.radians(28.5))])
POLE = np.array([np.sin(TILT) * np.sin(NODE), -np.sin(TILT) * np.cos(NODE), np.cos(TILT)])
TO_NODE = np.array([np.cos(NODE), np.sin(NODE), 0])
PLANE = np.array([TO_NODE, np.cross(POLE, TO_NODE)])


def ascent(**grids):
    problem = OptimalControl(method="collocation")
    r = problem.state("position", 3, lower=-2 * RADIUS, upper=2 * RADIUS, initial=PAD)
    v = problem.state("velocity", 3, lower=-1e4, upper=1e4, initial=np.cross(SPIN, PAD))
    mass = problem.state("mass", lower=PAYLOAD, upper=FULL, initial=FULL, guess=[FULL, PAYLOAD])
    aim = problem.control("direction", 3, lower=-1, upper=1, guess=[0, 1, 0], linear=True)
    height, wind = ca.norm_2(r) - RADIUS, v - ca.cross(ca.DM(SPIN), r)
    drag = -1.225 * ca.exp(-height / 7200) * DRAG_AREA / 2 * ca.sqrt(ca.sumsqr(wind) + 1e-6) * wind
    for name, (duration, (thrust, flow), dropped) in STAGES.items():
        phase = problem.phase(name, duration=duration, **grids.get(name, {"steps": 10}))
        phase.dynamics(position=v, velocity=(thrust * aim + drag) / mass - GM * r / ca.norm_2(r) ** 3, mass=-flow)
        if dropped:
            phase.jump(mass=mass - dropped)
    problem.constraint("height", height, lower=0)
    problem.constraint("length of the direction", ca.sumsqr(aim) - 1)
    momentum = ca.cross(r, v)
    to_perigee = ca.cross(v, momentum) / GM - r / ca.norm_2(r)
    wanted = np.sqrt(GM * AXIS * (1 - ECCENTRICITY**2)) * POLE
    problem.constraint("momentum", momentum, lower=wanted, upper=wanted, at="end")
    wanted = ECCENTRICITY * np.array([np.cos(PERIGEE), np.sin(PERIGEE)])
    problem.constraint("eccentricity", PLANE @ to_perigee - wanted, at="end")
    problem.minimize(terminal=-mass)
    return problem


if __name__ == "__main__":
    solution = ascent().solve(accuracy=1e-5)
    print(solution, f"\n{solution['mass'][-1]:.1f} kg reach the orbit.")
    solution.plot("height", "velocity", "mass", "direction").savefig("delta_iii.png")
    print("Wrote delta_iii.png")

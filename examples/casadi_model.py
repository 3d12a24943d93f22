"""Solve CasADi models by changing one line: a hanging chain through `nlpsol`, and then through `Opti`."""

import casadi as ca

from regip_core.interfaces.casadi import OptiSolver, nlpsol  # instead of casadi.nlpsol

LINKS, LENGTH = 40, 3.0


def chain(joints, floor):
    """The joints between (-1, 1) and (1, 1): their energy, each link's squared length, and their height over a ramp."""
    links = ca.diff(ca.horzcat(ca.DM([-1, 1]), joints, ca.DM([1, 1])), 1, 1)
    return ca.sum2(joints[1, :]), ca.sum1(links**2).T, (joints[1, :] - floor - 0.2 * joints[0, :]).T


joints, floor = ca.SX.sym("joints", 2, LINKS - 1), ca.SX.sym("floor")
energy, squares, heights = chain(joints, floor)
nlp = {"x": ca.vec(joints), "p": floor, "f": energy, "g": ca.vertcat((LENGTH / LINKS) ** 2 - squares, heights)}
solver = nlpsol("chain", "ipopt", nlp, {"ipopt.tol": 1e-8})

start = {}
for level in (0.2, 0.21, 0.22):
    solution = solver(p=level, lbg=0, **start)
    stats = solver.stats()
    print(f"floor {level}: {stats['return_status']} in {stats['iter_count']} iterations, energy {solution['f']}")
    start = {"x0": solution["x"], "lam_x0": solution["lam_x"], "lam_g0": solution["lam_g"]}

opti = ca.Opti()
joints = opti.variable(2, LINKS - 1)
energy, squares, heights = chain(joints, 0.22)
opti.minimize(energy)
opti.subject_to([squares <= (LENGTH / LINKS) ** 2, heights >= 0])
answer = OptiSolver(opti).solve()  # instead of opti.solver("ipopt") and opti.solve()
print(f"Opti: energy {answer.value(energy):.6g}, with {(answer.value(heights) < 1e-5).sum()} joints on the ramp")

"""The can of least surface that holds a litre and fits a shelf, written for cyipopt. Only the import is new."""

import numpy as np

from regip_core.interfaces import cyipopt


class Can:
    """The variables are the radius and the height, in centimetres."""

    def objective(self, x):
        r, h = x
        return 2 * np.pi * r * (r + h)

    def gradient(self, x):
        r, h = x
        return 2 * np.pi * np.array([2 * r + h, r])

    def constraints(self, x):
        r, h = x
        return [np.pi * r**2 * h]

    def jacobian(self, x):
        r, h = x
        return np.pi * np.array([2 * r * h, r**2])

    def hessianstructure(self):
        return [0, 1], [0, 0]

    def hessian(self, x, lagrange, obj_factor):
        r, h = x
        return 2 * np.pi * (obj_factor * np.array([2, 1]) + lagrange[0] * np.array([h, r]))

    def intermediate(self, alg_mod, iter_count, obj_value, inf_pr, *rest):
        print(f"{iter_count:3d}  surface {obj_value:9.4f}  violation {inf_pr:.1e}")


problem = cyipopt.Problem(n=2, m=1, problem_obj=Can(), lb=[1, 1], ub=[20, 9], cl=[1000], cu=[1000])
problem.add_option("print_level", 0)
problem.add_option("tol", 1e-9)
x, info = problem.solve([4.0, 5.0])
print(info["status_msg"].decode())
if info["status"] != 0:
    raise SystemExit(1)
print(f"Radius {x[0]:.4f}, height {x[1]:.4f}. A higher shelf would save {info['mult_x_U'][1]:.3f} cm² a centimetre.")

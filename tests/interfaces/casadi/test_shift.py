import numpy as np
import pytest

ca = pytest.importorskip("casadi")

from regip_core.interfaces.casadi import nlpsol  # noqa: E402

STEPS = 12


class Horizon:
    """A cart that meets its limits on speed and force, beside a state that stays exactly 0."""

    def __init__(self, layout, **options):
        x, u, state = ca.SX.sym("x", 3, STEPS + 1), ca.SX.sym("u", 1, STEPS), ca.SX.sym("state", 3)
        gaps = x[:, 1:] - x[:, :-1] - 0.3 * ca.vertcat(x[1, :-1], u, ca.SX(1, STEPS))
        w = {
            "stages": ca.veccat(ca.vertcat(x[:, :-1], u), x[:, -1]),
            "blocks": ca.veccat(x, u),
            "series": ca.veccat(u, x.T),
        }[layout]
        self.pack, self.unpack = ca.Function("pack", [x, u], [w]), ca.Function("unpack", [w], [x, u])
        nlp = {"x": w, "p": state, "f": ca.sumsqr(x[0, :] - 2) + ca.sumsqr(u) / 10}
        nlp["g"] = ca.veccat(gaps, x[1, 1:], 2 * x[1, 1:], x[:, 0] - state)
        self.limits = {"lbx": self.pack(-ca.inf, -1), "ubx": self.pack(ca.inf, 1)}
        self.limits["lbg"] = np.repeat([0, -np.inf, -1, 0], [3 * STEPS, STEPS, STEPS, 3])
        self.limits["ubg"] = np.repeat([0, 0.8, np.inf, 0], [3 * STEPS, STEPS, STEPS, 3])
        self.solver = nlpsol("s", nlp, options | {"callback": self.note})
        self.first = self.solver(p=0, **self.limits)
        self.y = self.first["lam_g"].full().ravel()

    def note(self, record):
        if record.iteration == 0:
            self.start = record

    def shifted(self, w):
        return self.pack(*(ca.horzcat(part[:, 1:], part[:, -1]) for part in self.unpack(w)))

    def step(self, **changes):
        x0 = self.shifted(self.first["x"])
        start = {"x0": x0, "lam_x0": self.first["lam_x"], "lam_g0": self.y} | changes
        return self.solver(p=self.unpack(x0)[0][:, 0], **start, **self.limits)


@pytest.mark.parametrize("layout", ["stages", "blocks", "series"])
def test_the_last_multipliers_follow_a_shifted_start_and_change_no_answer(layout):
    horizon, plain = Horizon(layout), Horizon(layout, shift_multipliers=False)
    np.testing.assert_allclose(horizon.step()["x"].full(), plain.step()["x"].full(), atol=1e-4)
    gaps, speeds = np.arange(3 * STEPS - 3), 3 * STEPS + np.arange(STEPS - 1)
    np.testing.assert_allclose(horizon.start.y[gaps], horizon.y[gaps + 3], atol=1e-6)
    np.testing.assert_allclose(horizon.start.y[speeds], horizon.y[speeds + 1], atol=1e-6)
    np.testing.assert_allclose(horizon.start.z, horizon.shifted(horizon.first["lam_x"]).nonzeros(), atol=1e-6)
    np.testing.assert_allclose(plain.start.y, plain.y, atol=1e-6)


def test_multipliers_that_the_caller_changed_stay_in_place():
    horizon = Horizon("stages")
    horizon.step(lam_g0=2 * horizon.y)
    np.testing.assert_allclose(horizon.start.y, 2 * horizon.y, atol=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_multipliers_stay_in_place_if_the_start_was_not_shifted(noise):
    horizon = Horizon("blocks")
    last = horizon.step()
    horizon.step(x0=last["x"] * (1 - noise), lam_x0=last["lam_x"], lam_g0=last["lam_g"])
    np.testing.assert_allclose(horizon.start.y, last["lam_g"].nonzeros(), atol=1e-6)

import pickle
import time

import numpy as np
import pytest
from pytest import approx

ca = pytest.importorskip("casadi")

from scipy.linalg import expm  # noqa: E402

from regip_core import Status  # noqa: E402
from regip_core.control import ControlWarning, Estimator, OptimalControl  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::regip_core.control.ControlWarning")

A = np.array([[0, 1, 0], [-2, -0.3, 1], [0, 0, 0]])  # the last entry is a constant force
B, C, D = np.array([0, 1, 0]), np.array([[1, 0, 0], [0.5, 1, 0]]), np.array([0, 0.7])
SIGMA, PERIOD = np.array([0.1, 0.3]), 0.2
STEP = expm(PERIOD * np.block([[A, B[:, None]], [np.zeros(4)]]))[:3]


def spring(form, steps):
    settings = {"shooting": {"substeps": 8}, "collocation": {"method": "collocation", "degree": 4}}.get(form, {})
    problem = OptimalControl(
        steps=steps, duration=steps * PERIOD, **settings | ({"substeps": 8} if form == "dae" else {})
    )
    x, u = problem.state("x", 2), problem.control("u", lower=-0.1, upper=0.1)
    whole = ca.vertcat(x, problem.variable("force"))
    outputs = C @ whole + D * u
    if form == "discrete":
        problem.transition(x=STEP[:2] @ ca.vertcat(whole, u))
    elif form == "dae":
        push = problem.algebraic("push")
        problem.equations(2 * push - u - x[0])
        problem.dynamics(x=(A @ whole + B * (2 * push - x[0]))[:2])
        outputs = C @ whole + D * (2 * push - x[0])
    else:
        problem.dynamics(x=(A @ whole + B * u)[:2])
    problem.measure("position", outputs[0], sigma=SIGMA[0])
    problem.measure("mixed", outputs[1], sigma=SIGMA[1])
    return problem


def kalman(mean, covariance, noise, steps, seed=0):
    """The data of a run, some with gaps, and the filter's estimates and covariances."""
    random, state = np.random.default_rng(seed), np.array([1, 0, 0.5])
    for k in range(steps):
        control = random.normal()
        if k:
            state = STEP @ [*state, control] + random.multivariate_normal(np.zeros(3), noise)
            mean, covariance = STEP @ [*mean, control], STEP[:, :3] @ covariance @ STEP[:, :3].T + noise
        data, seen = C @ state + D * control + SIGMA * random.normal(size=2), random.random(2) > 0.25
        h = C[seen]
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + np.diag(SIGMA[seen] ** 2))
        mean, covariance = mean + gain @ (data - C @ mean - D * control)[seen], covariance - gain @ h @ covariance
        yield np.where(seen, data, np.nan), control, mean, covariance


@pytest.mark.parametrize(
    ("form", "steps"), [("discrete", 1), ("discrete", 6), ("shooting", 3), ("collocation", 3), ("dae", 2)]
)
@pytest.mark.parametrize(
    "noise", [np.diag([1e-4, 1e-2, 1e-3]), np.outer([0.02, 0.2, 0], [0.02, 0.2, 0]), np.zeros((3, 3))]
)
def test_on_a_linear_plant_it_is_the_kalman_filter(form, steps, noise):
    prior, spread = np.array([0.5, 0.2, 0]), np.array([[1, 0.3, 0], [0.3, 2, 0], [0, 0, 4]])
    estimator = Estimator(spring(form, steps), prior, prior_sigma=spread, process_sigma=noise)
    for data, control, mean, covariance in kalman(prior, spread, noise, 25):
        assert estimator(data, control) == approx(mean[:2], abs=1e-6)
        assert estimator.estimate["force"] == approx(mean[2], abs=1e-6)
        assert estimator.covariance == approx(covariance, abs=1e-6 * abs(covariance).max())
        assert estimator.window.success


def test_deviations_go_by_name_and_the_window_is_a_solution_on_true_time():
    sigmas = {"prior_sigma": {"x": [1, 2], "force": 3}, "process_sigma": {"x": 0.1}}
    estimator = Estimator(spring("shooting", 3), {"x": 0, "force": 0}, **sigmas)
    estimator.prepare(time=10)
    assert estimator.covariance == approx(np.diag([1, 4, 9])) and estimator.estimate["force"] == 0
    run = list(kalman(np.zeros(3), np.diag([1, 4, 9]), np.diag([0.01, 0.01, 0]), 6))
    for _ in range(2):
        for data, control, *_ in run:
            named = {name: value for name, value in zip(("position", "mixed"), data, strict=True) if value == value}
            state = estimator(named, {"u": control})
        assert state == approx(run[-1][2][:2], abs=1e-6)
        window = pickle.loads(pickle.dumps(estimator.window))
        assert window.time == approx([10.4, 10.6, 10.8, 11]) and window["x"][-1] == approx(state)
        assert set(window) == {"x", "force", "u", "position", "mixed"} and window.error < 1e-6
        assert window.covariance().names[-1] == "force at node 0"
        assert window["u"][:-1] == approx([control for _, control, *_ in run[-3:]])
        estimator.prepare(time=10)


def reactor(**options):
    """A gas reacts as 2 A → B, and only the total pressure is measured. The prior is far off."""
    problem = OptimalControl(steps=15, duration=1.5)
    a, b = problem.state("a", lower=0, hard=True), problem.state("b", lower=0, hard=True)
    rate = problem.parameter("k", value=0.16) * a**2
    problem.dynamics(a=-2 * rate, b=rate)
    problem.measure("pressure", a + b, sigma=0.1)
    a = 3 / (1 + 0.96 * 0.1 * np.arange(40))
    truth = np.column_stack([a, 1 + (3 - a) / 2])
    data = truth.sum(axis=1) + 0.1 * np.random.default_rng(1).normal(size=40)
    return Estimator(problem, [0.1, 4.5], prior_sigma=6, process_sigma=1e-3, **options), data, truth


@pytest.mark.parametrize("max_iter", [100, 3])
def test_limits_keep_the_estimate_of_a_nonlinear_plant_on_the_physical_branch_within_a_budget(max_iter):
    estimator, data, truth = reactor(max_iter=max_iter)
    statuses = set()
    for pressure in data:
        state = estimator(pressure)
        statuses.add(estimator.window.status)
        assert state.min() >= 0 and estimator.iterations <= max_iter
    assert (abs(state - truth[-1]) < 3 * np.sqrt(np.diag(estimator.covariance))).all()
    assert state == approx(truth[-1], abs=0.1) and (Status.ITERATION_LIMIT in statuses) == (max_iter == 3)


@pytest.mark.parametrize("algebraic", [False, True])
def test_an_estimate_that_is_cut_short_keeps_a_hard_constraint_or_warns(algebraic):
    problem = OptimalControl(steps=3, duration=1)
    x = problem.state("x", 2)
    problem.dynamics(x=[x[1], -x[0]])
    square = problem.algebraic("square") if algebraic else ca.sumsqr(x)
    if algebraic:
        problem.equations(square - ca.sumsqr(x))
    problem.constraint("disc", square, upper=problem.parameter("most", value=1), hard=True)
    problem.measure("y", x, sigma=0.05)
    estimator = Estimator(problem, [0.1, 0], prior_sigma=1, process_sigma=0.3, max_iter=2)
    for k in range(6):
        assert np.hypot(*estimator([2 * np.cos(k), 2 * np.sin(k)])) < 1 + 1e-6 and not estimator.window.success
    with pytest.warns(ControlWarning, match="No state was found that keeps the hard limits on disc"):
        estimator([0, 0], parameters={"most": -1})


def test_a_deadline_ends_a_call():
    estimator, data, _ = reactor(time_limit=0.05, callback=lambda _: time.sleep(0.03 * slow))
    slow = False
    estimator.prepare()
    slow = True
    assert np.isfinite(estimator(data[0])).all() and estimator.window.status is Status.TIME_LIMIT


def test_limits_that_the_model_cannot_keep_give_way_with_a_warning():
    problem = OptimalControl(steps=2, duration=2)
    x = problem.state("x", lower=0, upper=1)
    problem.dynamics(x=problem.control("u"))
    problem.measure("y", x, sigma=1)
    estimator = Estimator(problem, 0.5, prior_sigma=1, process_sigma=0)
    estimator(0.5)
    with pytest.warns(ControlWarning, match="limits on x cannot be kept. The estimate violates"):
        assert estimator(9, 3) == approx([3], abs=1e-4)
    assert estimator.window.status is Status.INFEASIBLE


def test_a_step_at_which_the_model_is_undefined_does_no_lasting_harm():
    problem = OptimalControl(steps=2, duration=2)
    x = problem.state("x")
    problem.dynamics(x=ca.sqrt(problem.control("u", lower=1)) - x)
    problem.measure("y", x, sigma=0.1)
    estimator = Estimator(problem, 2, prior_sigma=1, process_sigma=0.1)
    with pytest.warns(ControlWarning, match="No estimate was found"):
        for k in range(8):
            assert estimator(2, -1 if k == 3 else 4) == approx([2], abs=1e-6)
    assert estimator.window.success and np.isfinite(estimator.covariance).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2, 3], 0), r"measured must be 2 numbers \(position, mixed\)"),
        (([1, np.inf], 0), "measured must be finite or NaN"),
        (({"speed": 1}, 0), "entry 'speed'"),
        (([1, 2], np.nan), "control must be finite"),
        (([1, 2],), "needs the control"),
        (([1, 2], 0, {"mass": 1}), "entry 'mass'"),
    ],
)
def test_a_bad_argument_is_named_and_does_no_harm(arguments, words):
    estimator = Estimator(spring("discrete", 2), np.zeros(3), prior_sigma=1, process_sigma=0)
    for data, control, mean, _ in kalman(np.zeros(3), np.eye(3), np.zeros((3, 3)), 4):
        with pytest.raises((TypeError, ValueError), match=words):
            estimator(*arguments)
        assert estimator(data, control) == approx(mean[:2], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "sigma", "words"),
    [
        (lambda p: p.minimize(stage=p.time), 1, "must have none"),
        (lambda p: p.measure("clock", p.time), 1, "'clock' has no sigma"),
        (lambda p: p.constraint("c", p.time, at="end"), 1, "'c' has a condition at an end"),
        (lambda p: p.measure("clock", p.time, sigma=[1, 2, 3]), 1, "sigma of 'clock' varies"),
        (lambda p: None, [1, 2], r"prior_sigma must be a number, 3 numbers \(x, force\)"),
        (lambda p: None, -1, "prior_sigma must not be negative"),
        (lambda p: None, {"x": 1}, "prior_sigma has no entry 'force'"),
        (lambda p: None, 2 - np.eye(3), "positive semidefinite"),
    ],
)
def test_a_problem_or_a_prior_that_will_not_do_is_refused(change, sigma, words):
    problem = spring("discrete", 2)
    change(problem)
    with pytest.raises(ValueError, match=words):
        Estimator(problem, np.zeros(3), prior_sigma=sigma, process_sigma=0)

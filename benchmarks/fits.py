"""Curve fits and likelihoods with no derivatives: RegIP's `minimize` and `least_squares` against SciPy's.

Every answer is known. The noise in a fit's data is made orthogonal to the model's slopes at the true parameters, which
are then the minimizer; a likelihood's is found by Newton's method on exact gradients. A run is right if it reports
success with four correct digits in every parameter. `least_squares` sees each residual, and the others only their sum.

    python benchmarks/fits.py
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from common import geometric_mean, print_table
from numpy import exp, geomspace, linspace, log
from scipy import optimize
from scipy.special import loggamma
from tqdm import tqdm

from regip_core.interfaces.scipy import least_squares, minimize

DIGITS = 4
# The noise, relative to the data.
NOISES = {"tiny residuals": 1e-7, "large residuals": 1e-2}
# Each parameter starts up to this factor from its true value.
STARTS = {"near": 1.2, "far": 3.0}


class Curve(NamedTuple):
    """`terms` are the parameters of parts that may trade places, one row for each part."""

    model: Callable[..., Any]
    t: np.ndarray
    truth: list[float]
    terms: list[list[int]] | None = None


def decays(t: np.ndarray, *p: Any) -> Any:
    return sum(a * exp(-k * t) for a, k in zip(p[::2], p[1::2], strict=True))


def peak(t: np.ndarray, height: Any, centre: Any, width: Any) -> Any:
    return height * exp(-(((t - centre) / width) ** 2))


CURVES = {
    "two decays": Curve(decays, linspace(0, 400, 40), [3200, 0.08, 450, 0.007], [[0, 1], [2, 3]]),
    "three decays": Curve(decays, linspace(0, 3, 60), [0.4, 0.6, 1.1, 2.4, 1.7, 8], [[0, 1], [2, 3], [4, 5]]),
    "decay in microseconds": Curve(
        lambda t, a, tau, b: a * exp(-t / tau) + b, linspace(0, 2e-6, 50), [9000, 4e-7, 120]
    ),
    "slow saturation": Curve(lambda t, a, k: a * (1 - exp(-k * t)), linspace(50, 900, 15), [310, 4e-4]),
    "Michaelis-Menten": Curve(lambda s, v, k: v * s / (k + s), geomspace(2e-8, 5e-6, 14), [8500, 3e-7]),
    "Hill": Curve(
        lambda c, top, half, n, base: base + top / (1 + (half / c) ** n),
        geomspace(1e-8, 1e-4, 25),
        [1e4, 6e-7, 1.6, 400],
    ),
    "logistic growth": Curve(lambda t, a, b, r: a / (1 + exp(b - r * t)), linspace(0, 90, 20), [640, 3.1, 0.08]),
    "quadratic over quadratic": Curve(
        lambda t, a, b, c, d, e: (a + b * t + c * t**2) / (1 + d * t + e * t**2),
        linspace(1, 400, 80),
        [2.2, 0.11, 3e-3, 4e-3, 3e-5],
    ),
    "cubic over cubic": Curve(
        lambda t, a, b, c, d, e, f: (a * t + b * t**2 + c * t**3) / (1 + d * t + e * t**2 + f * t**3),
        geomspace(2, 3000, 120),
        [40, 0.3, 9e-3, 0.05, 1e-4, 2e-7],
    ),
    "Arrhenius": Curve(lambda t, a, e: a * exp(-e / t), linspace(290, 380, 12), [1e4, 5200]),
    "viscosity": Curve(lambda t, a, b, c: a * exp(b / (t - c)), linspace(275, 370, 20), [2.4e-5, 570, 80]),
    "diode": Curve(lambda i, n, s, r: n * log(1 + i / s) + r * i, geomspace(1e-7, 0.1, 30), [0.045, 2e-7, 1.8]),
    "peak on a slope": Curve(
        lambda t, a, c, w, b, k: peak(t, a, c, np.sqrt(w)) + b * exp(-k * t),
        linspace(0, 100, 90),
        [70, 40, 300, 95, 0.012],
    ),
    "power law": Curve(lambda t, a, n, b: a * t**n + b, geomspace(10, 3000, 25), [3e-6, 2.3, 14]),
}


class Case(NamedTuple):
    name: str
    kind: str
    objective: Callable[..., Any]
    residuals: Callable[..., Any] | None
    start: np.ndarray
    answer: np.ndarray
    terms: list[list[int]] | None = None
    bounds: Any = None


def slopes(function: Callable[..., Any], p: np.ndarray) -> np.ndarray:
    """Exact, by complex steps, and relative to each parameter."""
    return np.array([function(p * (1 + 1e-30j * way)).imag for way in np.eye(p.size)]).T / 1e-30


def start_near(answer: np.ndarray, factor: float, rng: np.random.Generator) -> np.ndarray:
    return answer * factor ** rng.uniform(-1, 1, answer.size)


def fits(name: str, rng: np.random.Generator) -> Iterator[Case]:
    model, t, truth, terms = CURVES[name]
    answer = np.array(truth, float)
    exact, basis = model(t, *answer), np.linalg.qr(slopes(lambda p: model(t, *p), answer))[0]
    for noise, size in NOISES.items():
        errors = size * exact * rng.normal(size=t.size)
        data = exact + errors - basis @ (basis.T @ errors)

        def residuals(p: np.ndarray, data: np.ndarray = data) -> np.ndarray:
            return model(t, *p) - data

        for start, factor in STARTS.items():
            x0 = start_near(answer, factor, rng)
            yield Case(
                name, f"{noise}, {start} start", lambda p, r=residuals: r(p) @ r(p), residuals, x0, answer, terms
            )


def likelihoods(rng: np.random.Generator) -> Iterator[Case]:
    lives, claims = 8000 * rng.weibull(1.7, 300), rng.gamma(2.5, 1 / 4e-4, 500)
    t = linspace(0, 3e-6, 80)
    counts, dose = rng.poisson(9000 * exp(-t / 5e-7) + 60), geomspace(1e-8, 1e-5, 400)
    hit, readings = rng.random(400) < 1 / (1 + (3e-7 / dose) ** 1.4), rng.normal(1e4, 0.3, 200)

    def poisson(mean: Any) -> Any:
        return np.sum(mean - counts * log(mean) + loggamma(counts + 1.0))

    def bernoulli(odds: Any) -> Any:
        return np.sum(log(1 + odds) - hit * log(odds))

    models = {
        "Weibull": (lambda k, s: np.sum((lives / s) ** k - k * log(lives / s) - log(k)), [1.7, 8000]),
        "gamma": (lambda a, r: np.sum(loggamma(a) - a * log(r * claims) + r * claims), [2.5, 4e-4]),
        "photon counts": (lambda a, tau, b: poisson(a * exp(-t / tau) + b), [9000, 5e-7, 60]),
        "dose and response": (lambda half, n: bernoulli((dose / half) ** n), [3e-7, 1.4]),
        "precise readings": (lambda m, s: np.sum(log(s) + (readings - m) ** 2 / (2 * s * s)), [1e4, 0.3]),
    }
    for name, (model, truth) in models.items():

        def objective(p: np.ndarray, model: Any = model) -> Any:
            return model(*p)

        answer = np.array(truth, float)
        for _ in range(20):
            gradient = slopes(objective, answer)
            bends = [(slopes(objective, answer * (1 + 1e-7 * way)) - gradient) / 1e-7 for way in np.eye(answer.size)]
            answer = answer * (1 - np.linalg.solve(bends, gradient))
        for start, factor in STARTS.items():
            x0, positive = start_near(answer, factor, rng), [(0, None)] * answer.size
            yield Case(name, f"likelihoods, {start} start", objective, None, x0, answer, bounds=positive)


def cases(seed: int) -> list[Case]:
    rng = np.random.default_rng(seed)
    return [case for name in CURVES for case in fits(name, rng)] + list(likelihoods(rng))


def correct_digits(case: Case, x: np.ndarray) -> float:
    x = x.copy()
    if case.terms:
        terms = np.array(case.terms)
        x[terms[np.argsort(case.answer[terms[:, -1]])]] = x[terms[np.argsort(x[terms[:, -1]])]]
    return float(-np.log10(np.nan_to_num(abs(x / case.answer - 1).max(), nan=np.inf) + 1e-16))


class Run(NamedTuple):
    success: bool
    digits: float
    calls: int

    @property
    def right(self) -> bool:
        return self.success and self.digits >= DIGITS


SOLVERS = {
    "RegIP's minimize": minimize,
    "SciPy's minimize": optimize.minimize,
    "RegIP's least_squares": least_squares,
    "SciPy's least_squares": optimize.least_squares,
}


def solve(solver: str, case: Case) -> Run:
    """With the solver's defaults."""
    function, calls = case.objective, 0
    keywords = {"bounds": case.bounds}
    if solver.endswith("least_squares"):
        assert case.residuals is not None
        function, keywords = case.residuals, {}

    def counted(p: np.ndarray) -> Any:
        nonlocal calls
        calls += 1
        return function(p)

    with warnings.catch_warnings(action="ignore"):
        result = SOLVERS[solver](counted, case.start, **keywords)
    return Run(bool(result.success), correct_digits(case, result.x), calls)


def summary(runs: list[Run]) -> list[Any]:
    right = [run for run in runs if run.right]
    unsaid = sum(run.digits >= DIGITS and not run.success for run in runs)
    elsewhere = sum(run.success and not run.right for run in runs)
    digits, calls = np.median([run.digits for run in runs]), geometric_mean([run.calls for run in runs])
    return [f"{len(right)} of {len(runs)}", unsaid, elsewhere, f"{digits:.1f}", f"{calls:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="each gives other data and starts")
    parser.add_argument("--by-kind", action="store_true", help="a row for each size of noise and distance of start")
    parser.add_argument("--misses", action="store_true", help="list the cases that RegIP does not get right")
    args = parser.parse_args()

    results = defaultdict(list)
    for case in tqdm([case for seed in args.seeds for case in cases(seed)], unit="case", disable=None):
        kind = case.kind if args.by_kind else "curve fits" if case.residuals else "likelihoods"
        for solver in list(SOLVERS)[: 4 if case.residuals else 2]:
            results[kind, solver].append(run := solve(solver, case))
            if args.misses and solver.startswith("RegIP") and not run.right:
                tqdm.write(f"{solver}, {case.name}, {case.kind}: {run}")
    header = ["cases", "solver", "right", "right, but no success", "success, but not right", "median digits", "calls"]
    print_table(header, [[*key, *summary(runs)] for key, runs in results.items()])


if __name__ == "__main__":
    main()

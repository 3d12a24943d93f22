"""The three kinds of batch, each as one function to call on a list of cases."""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import Problem, RegIP, Result
from .dispatch import Dispatcher, Failure

if TYPE_CHECKING:
    from ..control import OptimalControl, Solution

_VARIED_IN_CONTROL = ("parameters", "initial", "guess")
_VARIED = ("parameters", "x0", "lower", "upper", "constraint_lower", "constraint_upper")


def solve_many(
    problems: Iterable[Problem],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result | Failure]:
    """Solve each problem with the `RegIP` options given, and return the results in the same order.

    The solves run on `workers` local processes (default: one a core), or on `executor`, which is any
    `concurrent.futures.Executor` or a Dask `Client`. `progress` shows a bar; by default, on a terminal only.
    A solve that raises, or whose worker dies, gives a `Failure` in its place.
    """
    cases = list(problems)
    for index, problem in enumerate(cases):
        if not isinstance(problem, Problem):
            raise TypeError(f"problems[{index}] must be a Problem, not {problem!r:.60}")
    if cases:
        RegIP(cases[0], **options)  # A bad option is one error here, and not a failure of every case.
    return _gather(partial(_solve, options), cases, workers, executor, progress)


@overload
def sweep(problem: Problem, *, warm_start: Result | None = None, **keywords: Any) -> list[Result | Failure]: ...
@overload
def sweep(
    problem: "OptimalControl", *, warm_start: "Solution | None" = None, **keywords: Any
) -> "list[Solution | Failure]": ...
def sweep(
    problem: Any,
    *,
    warm_start: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> list[Any]:
    """Solve variants of one problem, and return the results in order.

    Each of `parameters`, `x0`, `lower`, `upper`, `constraint_lower` and `constraint_upper` that is given holds one
    value for every case. For an `OptimalControl` those are `parameters`, `initial` and `guess`, the other keywords are
    those of its `solve`, and the results are its solutions. All cases begin from `warm_start`, if there is one. The
    rest is as for `solve_many`.
    """
    # That package needs CasADi, so it is not imported for the question.
    is_control = isinstance(problem, getattr(sys.modules.get("regip_core.control"), "OptimalControl", ()))
    varied, start = (_VARIED_IN_CONTROL, "guess") if is_control else (_VARIED, "x0")
    columns = {name: _column(name, keywords.pop(name)) for name in varied if name in keywords}
    if is_control:
        problem._check(**keywords)
    else:
        RegIP(problem, **keywords)
    if not columns:
        raise TypeError(f"sweep needs the values of at least one of {', '.join(varied)}")
    if len({len(column) for column in columns.values()}) > 1:
        counts = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise ValueError(f"each list must have one value for every case, but {counts}")
    if warm_start is not None and start in columns:
        raise ValueError(f"give warm_start or {start}, not both")
    cases = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    solve = _solve_control if is_control else _solve_variant
    return _gather(partial(solve, problem, keywords, warm_start), cases, workers, executor, progress)


def multistart(
    problem: Problem,
    starts: int | Iterable[ArrayLike] = 32,
    *,
    seed: int | None = 0,
    distance: float = 1e-3,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Result]:
    """Solve from many starts, and return the distinct local solutions, best first.

    `starts` is a list of points, or their number: the problem's own start, and a Latin hypercube drawn with `seed`.
    Two solutions are one if no variable differs by more than `distance` times its size: `max(unit, |x|)`, or the width
    of its bounds if that is less. The unit is `1 / variable_scale` or 1, or the largest start if that is less. The
    rest is as for `solve_many`.
    """
    RegIP(problem, **options)
    if not distance >= 0:
        raise ValueError(f"distance must be at least 0, not {distance!r}")
    points = _sample(problem, int(starts), seed) if isinstance(starts, Integral) else _column("starts", starts)
    results = sweep(problem, x0=points, workers=workers, executor=executor, progress=progress, **options)
    solved = [result for result in results if isinstance(result, Result) and result.success]
    if not solved or any(isinstance(result, Failure) for result in results):
        ends = Counter(r.message if isinstance(r, Failure) else r.status.name for r in results if not r.success)
        tally = "".join(f"; {count} ended with {end}" for end, count in ends.most_common(5))
        warnings.warn(f"{len(solved)} of {len(results)} starts led to a solution{tally}", stacklevel=2)
    ended = [point for point, result in zip(points, results, strict=True) if isinstance(result, Result)]
    largest = np.max([abs(np.ravel(point)) for point in ended], axis=0, initial=0.0)
    units = np.minimum(_units(problem), np.where(largest > 0, largest, np.inf))
    distinct: list[Result] = []
    for result in sorted(solved, key=lambda result: result.objective):
        radius = distance * np.minimum(np.maximum(units, abs(result.x)), problem.upper - problem.lower)
        if all((abs(result.x - other.x) > radius).any() for other in distinct):
            distinct.append(result)
    return distinct


def _units(problem: Problem) -> NDArray[np.float64] | float:
    return 1.0 if problem.variable_scale is None else 1 / problem.variable_scale


def _sample(problem: Problem, count: int, seed: int | None) -> NDArray[np.float64]:
    """Where a bound is missing, the box ends twice the start's size away from the start."""
    from scipy.stats import qmc

    if count < 1:
        raise ValueError(f"starts must be at least 1, not {count}")
    centre = np.clip(problem.x0, problem.lower, problem.upper)
    reach = 2 * np.maximum(_units(problem), abs(centre))
    low = np.where(np.isfinite(problem.lower), problem.lower, centre - reach)
    high = np.where(np.isfinite(problem.upper), problem.upper, centre + reach)
    fractions = qmc.LatinHypercube(centre.size, seed=seed).random(count - 1)
    return np.vstack([problem.x0, low + fractions * (high - low)])


def _column(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | dict) or not np.iterable(values):
        raise TypeError(f"{name} must be a list with one value for every case, not {values!r:.60}")
    return list(values)


def _solver(problem: Problem, options: dict[str, Any]) -> RegIP:
    return RegIP(problem, **_on_one_thread(options))


def _on_one_thread(options: dict[str, Any]) -> dict[str, Any]:
    """The cases keep the cores busy, so each takes one thread unless the user says otherwise."""
    return options | {"threads": options.get("threads") or 1}


def _solve(options: dict[str, Any], problem: Problem) -> Result:
    return _solver(problem, options).run()


def _solve_variant(
    problem: Problem, options: dict[str, Any], warm_start: Result | None, case: dict[str, Any]
) -> Result:
    # A new solver for each case, so that no result depends on which cases shared its worker.
    solver = _solver(problem, options)
    solver.update(**{name: value for name, value in case.items() if name != "x0"})
    return solver.run(x0=case.get("x0"), warm_start=warm_start)


def _solve_control(
    problem: "OptimalControl", options: dict[str, Any], warm_start: "Solution | None", case: dict[str, Any]
) -> "Solution":
    return problem.solve(warm_start=warm_start, **case, **_on_one_thread(options))


def _gather(
    function: Callable[[Any], Any], cases: list[Any], workers: int | None, executor: Any, progress: bool | None
) -> list[Any]:
    from tqdm.auto import tqdm

    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise ValueError(f"workers must be an integer of at least 1, or None, not {workers!r}")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r:.60}")
    if not cases:
        return []
    results = {}
    outcomes = Dispatcher(function, cases, executor, workers).outcomes()
    with (
        closing(outcomes),
        tqdm(total=len(cases), unit="solve", disable=None if progress is None else not progress) as bar,
    ):
        for index, result in outcomes:
            results[index] = result
            bar.update()
    return [results[index] for index in range(len(cases))]

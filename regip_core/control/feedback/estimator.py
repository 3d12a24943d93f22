"""`Estimator`: moving-horizon estimation, with the budgets and promises of the controller."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..accuracy import Solved
from ..problem import OptimalControl
from ..records import Case, ControlWarning, Observations, Start
from ..solution import Solution
from ..statement import Quantity, values
from ..statement.values import Array
from . import window
from .kalman import Belief, Recursion, triangular
from .loop import Loop, horizon, vector
from .planner import Words

_WORDS = Words("an estimator", "estimate", "the last one is kept")
# A covariance matrix may miss symmetry, or have a negative eigenvalue, by this share of its scale.
_ROUNDING = 1e-10


class _History(NamedTuple):
    """The window so far: its newest node, and a row for each node of the data and of each parameter."""

    newest: int
    data: Array
    parameters: dict[str, Array]


class Estimator(Loop):
    """`state = estimator(measured, control)` fits the model to the last `steps + 1` calls, and a prior for the rest.

    The estimated entries are the problem's states and then its variables. `prior` is their mean at the first call.
    `prior_sigma` and `process_sigma` are the standard deviations of that, and of the noise that each step adds: as a
    dict by name, a vector, or a number, or else as a covariance matrix. Noise moves a variable only if it is told to.

    The options are those of `RegIP`; `time_limit` and `max_iter` hold for a whole call, and limits give way as in a
    `Controller`. After a call, `window` is its `Solution`, and `iterations` counts its Newton steps.
    """

    def __init__(
        self, problem: OptimalControl, prior: Any, *, prior_sigma: Any, process_sigma: Any, **options: Any
    ) -> None:
        model = horizon(problem, _WORDS.owner)
        window.check(model)
        self._estimated, self._model = model.of("state", "variable"), model
        self._controls, self._measurements = model.of("control"), model.of("measurement")
        self._states = model.symbols("state").numel()
        self._first = self._read_prior(prior, prior_sigma)
        noise_root = _root(process_sigma, self._estimated, "process_sigma", self._states, missing=0.0)
        noise_root = noise_root[:, noise_root.any(axis=0)]
        super().__init__(window.window(model, noise_root), options, _WORDS)
        (self._segment,), (layout,) = self._transcription.segments, self._transcription.layouts
        self._measured = np.hstack([self._segment.places[q.name] for q in self._measurements])
        self._sigma = np.hstack([np.asarray(q.sigma) for q in self._measurements])
        self._places = self._segment.of("state")
        self._recursion = Recursion(self._transcription, self._measured, noise_root)
        for name in layout.quantities.keys() - model.quantities.keys():
            del layout.quantities[name]
        self._start: Start | None = None
        self._restart()

    def _restart(self) -> None:
        self._prior = self._next_prior = self._first
        self._history = _History(-1, np.full(self._measured.shape, np.nan), {})
        self.window: Solution | None = None

    def prepare(
        self,
        prior: Any = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        prior_sigma: Any = None,
        time: float = 0.0,
    ) -> None:
        """Start afresh at `time`, from the same `prior` or a new one, and do the analyses before the first call."""
        with self._alone():
            time, first = values.instant(time, "time"), self._read_prior(prior, prior_sigma, self._first)
            self._prepare(first, self._read_parameters(parameters) | self._read_control(None), time)
            self._first, self.time = first, time
            self._restart()

    def __call__(self, measured: Any, control: Any = None, parameters: Mapping[str, Any] | None = None) -> Array:
        """`measured` has the measurements of this moment, and `control` is what was applied since the last call.

        Each is a dict by name, or one vector in the order of declaration, and so are the states that are returned. NaN,
        None or a missing name marks a gap in the data. `parameters` hold from now until the next call.
        """
        budget = self._budget()
        with self._alone():
            data = vector(measured, self._measurements, "measured", missing=np.nan)
            first = self._history.newest < 0
            if control is None and self._controls and (not first or window.BEFORE in self._segment.phase.quantities):
                raise TypeError("the estimator needs the control that was applied since its last call")
            signals = self._read_parameters(parameters) | self._read_control(control)
            if self._start is None:
                self._prepare(self._first, signals, self.time)
                budget = self._budget()
            history, prior, transcription = self._extended(data, signals), self._next_prior, self._transcription
            case, granted = self._case(history, prior, self.time), budget.iterations
            assert self._start is not None
            outcome, complaint = self._planner.plan(case, self._start, budget)
            outcome = outcome._replace(message=complaint or outcome.message)
            self.window, self.iterations = (
                Solution(Solved(transcription, case, outcome), self._given),
                granted - budget.iterations,
            )
            self._history, self._prior, self._start = history, prior, outcome.point
            if history.newest == self._model.steps:
                self._next_prior = self._recursion.arrival(prior, case, outcome.values)
                self._start = transcription.shifted(outcome.point)
            self._tick()
        if complaint:
            warnings.warn(complaint, ControlWarning, stacklevel=2)
        return outcome.values[self._places[history.newest, : self._states]]

    @property
    def estimate(self) -> dict[str, Any]:
        """The states and variables at the last call, by name; before the first, those of the prior."""
        newest = self._history.newest
        entries = self._first.mean.copy() if self.window is None else self.window._values[self._places[newest]]
        return {name: part if part.size > 1 else part[0] for name, part in _named(entries, self._estimated).items()}

    @property
    def covariance(self) -> Array:
        """That of `estimate`, as a matrix. It is a Kalman filter's along the window, so no limit narrows it."""
        with self._alone():
            if self.window is None:
                return self._first.root @ self._first.root.T
            return self._recursion.covariance(self._prior, self.window._case, self.window._values, self._history.newest)

    def _read_prior(self, mean: Any, sigma: Any, last: Belief | None = None) -> Belief:
        size = sum(q.shape[1] for q in self._estimated)
        return Belief(
            last.mean if last and mean is None else vector(mean, self._estimated, "prior"),
            last.root if last and sigma is None else triangular(_root(sigma, self._estimated, "prior_sigma", size)),
        )

    def _read_parameters(self, given: Any) -> dict[str, Array]:
        declared = {q.name: q for q in self._model.of("parameter")}
        given = values.named(given, "parameters", declared)
        for name, q in declared.items():
            if name not in given and (q.value is None or (q.value != q.value[0]).any()):
                raise ValueError(f"the parameter {name!r} has no single value; give parameters={{{name!r}: ...}}")
        return {name: q.read(given[name]) if name in given else np.asarray(q.value)[0] for name, q in declared.items()}

    def _read_control(self, given: Any) -> dict[str, Array]:
        """Without one, any control at which the model is defined will do, so it is the declared guess."""
        if given is None:
            guesses = [np.clip(0.0 if q.value is None else q.value[0], q.lower[0], q.upper[0]) for q in self._controls]
            given = np.concatenate([np.zeros(0), *guesses])
        control = vector(given, self._controls, "control")
        return _named(control, self._controls) | {window.BEFORE: control}

    def _extended(self, data: Array, signals: Mapping[str, Array]) -> _History:
        """With one more node. The nodes that lie ahead repeat its parameters, and have no data."""
        old, nodes = self._history, self._model.grid.size
        full, newest = old.newest == nodes - 1, min(old.newest + 1, nodes - 1)

        def pushed(rows: Array | None, first: int, row: Array) -> Array:
            new = np.empty((nodes, row.size))
            if rows is not None:
                new[:first] = rows[full : first + full]
            new[first:] = row
            return new

        rows = pushed(old.data, newest, data)
        rows[newest + 1 :] = np.nan
        controls = [q.name for q in self._controls]
        parameters = {
            name: pushed(old.parameters.get(name), max(newest - (name in controls), 0), row)
            for name, row in signals.items()
        }
        return _History(newest, rows, parameters)

    def _case(self, history: _History, prior: Belief, time: float) -> Case:
        transcription, phase, newest = self._transcription, self._segment.phase, history.newest
        known = history.parameters | {
            window.REACHED: (np.arange(phase.grid.size) < newest)[:, None] * 1.0,
            window.PRIOR: np.concatenate([prior.mean, prior.root.ravel("F")])[None],
        }
        parameters = {q.name: known[q.name] for q in phase.of("parameter")}
        data, weights = (part.copy() for part in transcription.observations)
        outputs = self._measured - transcription.outputs
        data[outputs], weights[outputs] = Observations.of(history.data, self._sigma)
        free, start = np.full(prior.mean.size, np.nan), time - newest * self._period
        case = transcription.case(free, parameters, start, None, Observations(data, weights))
        for q in phase.of("constraint") if newest < phase.steps else ():
            ahead = self._segment.places[q.name][newest + 1 :]
            case.lower[ahead], case.upper[ahead] = -np.inf, np.inf
        return case

    def _prepare(self, prior: Belief, signals: Mapping[str, Array], time: float) -> None:
        """The solver takes its units from its first problem, so that is a full window with data that fit the prior."""
        transcription, nodes = self._transcription, self._model.grid.size
        parameters = {name: np.tile(row, (nodes, 1)) for name, row in signals.items()}
        history, end = (
            _History(nodes - 1, np.zeros(self._measured.shape), parameters),
            time + (nodes - 1) * self._period,
        )
        case = self._case(history, prior, end)
        start = transcription.guess(case, _named(prior.mean, self._estimated))
        data = transcription.evaluate(case, start.x)[1][self._measured]
        case = self._case(history._replace(data=np.where(np.isfinite(data), data, np.nan)), prior, end)
        self._planner.reset()
        self._planner.prepare(case, self._planner.plan(case, start, self._no_budget())[0].point)
        self._planner.reset()
        self._start = start


def _named(entries: Array, quantities: list[Quantity]) -> dict[str, Array]:
    ends = np.cumsum([q.shape[1] for q in quantities]).tolist()
    return {q.name: entries[end - q.shape[1] : end] for q, end in zip(quantities, ends, strict=True)}


def _root(sigma: Any, quantities: list[Quantity], label: str, covered: int, missing: float | None = None) -> Array:
    """A square root of the covariance of these quantities.

    A number, a short vector or a small matrix is for the first `covered` entries. `missing` is as for `vector`.
    """
    size = sum(q.shape[1] for q in quantities)
    if isinstance(sigma, Mapping):
        given = vector(sigma, quantities, label, missing)
    else:
        given = values.numbers(sigma, label)
        given = np.full(covered, given) if given.ndim == 0 else given
    if given.shape not in ((size,), (covered,), (size, size), (covered, covered)):
        names = ", ".join(q.name for q in quantities)
        raise ValueError(f"{label} must be a number, {size} numbers ({names}) or a matrix, but has shape {given.shape}")
    if (diagonal := np.diag(given) if given.ndim == 2 else given).min() < 0:
        raise ValueError(f"{label} must not be negative, but holds {diagonal.min():g}")
    root = np.diag(given) if given.ndim == 1 else _matrix_root(given, label)
    return np.pad(root, (0, size - len(root)))


def _matrix_root(covariance: Array, label: str) -> Array:
    """By way of the correlations, so that entries in different units keep their digits."""
    sigma = np.sqrt(np.diag(covariance))
    units = np.where(sigma > 0, sigma, 1.0)
    correlation = covariance / units / units[:, None]
    variances, axes = np.linalg.eigh(correlation)
    if abs(correlation - correlation.T).max() > _ROUNDING or variances[0] < -_ROUNDING:
        raise ValueError(f"as a covariance matrix, {label} must be symmetric and positive semidefinite")
    rounding = len(sigma) * np.finfo(float).eps * variances[-1]
    return sigma[:, None] * axes * np.sqrt(np.where(variances > rounding, variances, 0.0))

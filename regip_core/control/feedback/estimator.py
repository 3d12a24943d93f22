"""`Estimator`: moving-horizon estimation, with the budgets and promises of the controller."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..problem import OptimalControl
from ..records import Case, ControlWarning, Observations, Start
from ..solution import Solution
from ..statement import Quantity, values
from ..statement.values import Array
from . import window
from .kalman import Belief, Recursion, triangular
from .loop import Loop, horizon, vector
from .planner import Words
from .projection import Projection

_WORDS = Words("an estimator", "estimate", "state", "the last one is kept")
# A covariance matrix may miss symmetry, or have a negative eigenvalue, by this share of its scale.
_ROUNDING = 1e-10
_NOTHING = np.zeros(0)


class _History(NamedTuple):
    """The window so far: its newest node, and for each node the data, the parameters and the controls."""

    newest: int
    data: Array
    parameters: Array
    controls: Array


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
        self._parameters = model.of("parameter")
        self._states = model.symbols("state").numel()
        self._first = self._read_prior(prior, prior_sigma)
        noise_root = _root(process_sigma, self._estimated, "process_sigma", self._states, missing=0.0)
        noise_root = noise_root[:, noise_root.any(axis=0)]
        super().__init__(window.window(model, noise_root), options, _WORDS)
        (self._segment,), (layout,) = self._transcription.segments, self._transcription.layouts
        measured, nodes = self._segment.at_nodes(self._measurements), np.arange(model.grid.size)
        self._recursion = Recursion(self._transcription, measured, noise_root)
        self._projection = Projection(self._transcription)
        self._outputs, self._places = measured - self._transcription.outputs, self._segment.of("state")
        self._sigma = np.hstack([np.asarray(q.sigma) for q in self._measurements])
        self._signals, self._free = [q.name for q in self._segment.phase.of("parameter")], self._first.mean * np.nan
        self._next, self._reached = np.minimum(nodes + 1, model.steps), np.tri(nodes.size, k=-1)[..., None]
        for name in layout.quantities.keys() - model.quantities.keys():
            del layout.quantities[name]
        self._start: Start | None = None
        self._history, self._prior, self._next_prior = _History(-1, *[_NOTHING] * 3), self._first, self._first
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
            self._prepare(first, self._read_parameters(parameters), self._read_control(None), time)
            self._first = self._prior = self._next_prior = first
            self.time, self.window = time, None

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
            signals = self._read_parameters(parameters), self._read_control(control)
            if self._start is None:
                self._prepare(self._first, *signals, self.time)
                budget = self._budget()
            history, prior, transcription = self._extended(data, *signals), self._next_prior, self._transcription
            case = self._case(history, prior, self.time)
            assert self._start is not None
            outcome, complaint = self._plan(case, self._start, budget)
            outcome, broken = self._projection.applied(case, outcome, history.newest)
            self.window, complaint = self._solution(case, outcome, complaint, broken)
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

    def _read_parameters(self, given: Any) -> Array:
        if not self._parameters and given is None:
            return _NOTHING
        given = dict(values.named(given, "parameters", [q.name for q in self._parameters]))
        for q in self._parameters:
            if q.name not in given:
                if q.value is None or (q.value != q.value[0]).any():
                    raise ValueError(
                        f"the parameter {q.name!r} has no single value; give parameters={{{q.name!r}: ...}}"
                    )
                given[q.name] = q.value[0]
        return vector(given, self._parameters, "parameters")

    def _read_control(self, given: Any) -> Array:
        """Without one, any control at which the model is defined will do, so it is the declared guess."""
        if given is not None:
            return vector(given, self._controls, "control")
        guesses = [np.clip(0.0 if q.value is None else q.value[0], q.lower[0], q.upper[0]) for q in self._controls]
        return np.concatenate([_NOTHING, *guesses])

    def _extended(self, data: Array, parameters: Array, control: Array) -> _History:
        """With one more node. Those that lie ahead repeat its parameters and control, and have no data."""
        old, last = self._history, self._model.steps
        newest, dropped = min(old.newest + 1, last), int(old.newest == last)
        new = _History(newest, *(np.empty_like(rows) for rows in old[1:]))
        for rows, before, row in zip(new[1:], old[1:], (data, parameters, control), strict=True):
            rows[:newest], rows[newest:] = before[dropped : newest + dropped], row
        new.data[newest + 1 :] = np.nan
        return new

    def _case(self, history: _History, prior: Belief, time: float) -> Case:
        transcription, newest, controls = self._transcription, history.newest, history.controls
        # A node's row holds the control that ends there.
        known = _named(history.parameters, self._parameters) | _named(controls[self._next], self._controls)
        known[window.BEFORE], known[window.REACHED] = controls, self._reached[newest]
        known[window.PRIOR] = np.concatenate([prior.mean, prior.root.ravel("F")])[None]
        data, weights = transcription.observations.data.copy(), transcription.observations.weights.copy()
        data[self._outputs], weights[self._outputs] = Observations.of(history.data, self._sigma)
        parameters, start = {name: known[name] for name in self._signals}, time - newest * self._period
        case = transcription.case(self._free, parameters, start, None, Observations(data, weights))
        for q in self._segment.phase.of("constraint") if newest < self._model.steps else ():
            ahead = self._segment.places[q.name][newest + 1 :]
            case.lower[ahead], case.upper[ahead] = -np.inf, np.inf
        return case

    def _prepare(self, prior: Belief, parameters: Array, control: Array, time: float) -> None:
        """The solver takes its units from its first problem, so that is a full window with data that fit the prior."""
        transcription, last = self._transcription, self._model.steps
        signals, end = (np.tile(row, (last + 1, 1)) for row in (parameters, control)), time + last * self._period
        history = _History(last, np.zeros(self._sigma.shape), *signals)
        case = self._case(history, prior, end)
        start = transcription.guess(case, _named(prior.mean, self._estimated))
        data = transcription.evaluate(case, start.x)[1][transcription.outputs + self._outputs]
        case = self._case(history._replace(data=np.where(np.isfinite(data), data, np.nan)), prior, end)
        self._planner.reset()
        self._planner.prepare(case, self._planner.plan(case, start, self._no_budget())[0].point)
        self._planner.reset()
        self._projection.prepare(case, start.x)
        self._start, self._history = start, history._replace(newest=-1)


def _named(entries: Array, quantities: list[Quantity]) -> dict[str, Array]:
    """Their columns."""
    parts, first = {}, 0
    for q in quantities:
        parts[q.name], first = entries[..., first : first + q.shape[1]], first + q.shape[1]
    return parts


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

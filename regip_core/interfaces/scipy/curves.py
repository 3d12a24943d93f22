"""`curve_fit`, with SciPy's arguments and results."""

import inspect
import warnings
from functools import partial
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.optimize import Bounds, OptimizeWarning

from ...model import arrays
from .fits import fitted, least_squares, read_box
from .functions import Function, Vector

_DEFAULTS = {
    name: each.default
    for name, each in inspect.signature(least_squares).parameters.items()
    if each.default is not each.empty
}
# Options of MINPACK that tune its own steps.
_OF_MINPACK = "factor", "diag"


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-inf, inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *p)` to `ydata`, with the arguments and the results of `scipy.optimize.curve_fit`.

    `constraints` on `p` are as those of `minimize`, and the covariance respects them. With `full_output`, the
    dictionary's `solver` is the `RegIP` that made the fit.
    """
    names = _names(f)
    if p0 is None and not names:
        raise ValueError("Unable to determine number of fit parameters from the signature of f. Give p0")
    n = len(names) if p0 is None else np.size(p0)
    lower, upper = read_box(bounds, n)
    xdata, ydata, sigma = _data(xdata, ydata, sigma, check_finite, nan_policy)
    is_free = not constraints and not np.isfinite([lower, upper]).any()
    if is_free and method in (None, "lm") and 1 < ydata.size < n:
        raise TypeError(f"f has {n} parameters, which must not exceed the {ydata.size} data points")
    whiten, is_transposed = _whitening(sigma), bool(kwargs.pop("col_deriv", False))
    if callable(jac):
        jac = partial(_slopes, jac, xdata, whiten, is_transposed)
    given = _DEFAULTS | _options(kwargs) | {"constraints": constraints, "method": method or "trf"}
    result, solver = fitted(
        partial(_residuals, f, xdata, ydata, whiten),
        _plain_start(lower, upper) if p0 is None else np.ravel(p0),
        names=names if len(names) == n else None,
        **given | {"jac": jac or "2-point", "bounds": Bounds(lower, upper)},
    )
    if not result.success:
        raise RuntimeError(f"Optimal parameters not found: {result.message}")
    covariance = solver.covariance(absolute_sigma=absolute_sigma)
    if (unknown := np.isnan(covariance.matrix)).any():
        warnings.warn(f"Covariance of the parameters could not be estimated.\n{covariance}", OptimizeWarning, 2)
    found = result.x, np.where(unknown, inf, covariance.matrix)
    details = {"nfev": result.nfev, "fvec": result.fun, "solver": solver}
    return (*found, details, result.message, result.status) if full_output else found


def _names(f: Function) -> list[str]:
    try:
        parameters = inspect.signature(f).parameters.values()
    except ValueError:  # some built-in functions have no signature
        return []
    return [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD][1:]


def _plain_start(lower: Vector, upper: Vector) -> Vector:
    """As SciPy's: the middle of two bounds, one away from a single bound, and else 1."""
    with np.errstate(invalid="ignore"):
        choices = [(lower + upper) / 2, lower + 1, upper - 1]
    return np.select([np.isfinite(each) for each in choices], choices, 1.0)


def _options(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Those of `least_squares`, from its own and MINPACK's."""
    if "args" in kwargs:
        raise ValueError("args is not a keyword of curve_fit. Bind further arguments to f with functools.partial")
    options = {name: value for name, value in kwargs.items() if name not in _OF_MINPACK}
    if budget := options.pop("maxfev", None):
        options.setdefault("max_nfev", budget)
    if noise := options.pop("epsfcn", None):
        options.setdefault("diff_step", noise**0.5)
    for name in options.keys() - _DEFAULTS.keys():
        raise TypeError(f"curve_fit() got an unexpected keyword argument {name!r}")
    return options


def _data(xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None) -> tuple[Any, ...]:
    """Checked, and without the points that `nan_policy` omits. An `xdata` that is no array may be anything."""
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r}")
    data = {"ydata": arrays.real_array(ydata, "ydata")}
    if isinstance(xdata, list | tuple | np.ndarray):
        xdata = data["xdata"] = arrays.real_array(xdata, "xdata")
    if not (ydata := data["ydata"]).size:
        raise ValueError("ydata must not be empty")
    check_finite = nan_policy is None if check_finite is None else check_finite
    for name, values in data.items():
        if check_finite or nan_policy == "raise":
            wrong = ~np.isfinite(values) if check_finite else np.isnan(values)
            _refuse(name, values, wrong, "finite. To leave out points with NaN, pass nan_policy='omit'")
    sigma = np.ones(()) if sigma is None else arrays.real_array(sigma, "sigma")
    if sigma.size != 1 and sigma.shape not in ((ydata.size,), (ydata.size, ydata.size)):
        raise ValueError(f"sigma must have shape ({ydata.size},) or {(ydata.size, ydata.size)}, not {sigma.shape}")
    kept = np.ones(ydata.size, bool)
    if nan_policy == "omit":
        points = arrays.real_array(xdata, "xdata")
        if points.shape[-1:] != ydata.shape:
            raise ValueError(f"xdata has shape {points.shape}, which must end with the {ydata.shape} of ydata")
        kept = ~(np.isnan(ydata) | np.isnan(points).reshape(-1, ydata.size).any(axis=0))
        if not kept.any():
            raise ValueError("every point of xdata and ydata has a NaN")
        xdata, ydata = (xdata if kept.all() else points[..., kept]), ydata[kept]
    if sigma.ndim == 2 and sigma.size > 1:
        _refuse("sigma", sigma, ~np.isfinite(sigma) & kept & kept[:, None], "finite")
        return xdata, ydata, sigma[np.ix_(kept, kept)]
    _refuse("sigma", sigma, ~(sigma > 0) & (kept if sigma.size > 1 else True), "positive")
    return xdata, ydata, sigma[kept] if sigma.size > 1 else sigma.reshape(1)


def _refuse(name: str, values: Vector, wrong: Any, demand: str) -> None:
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0].tolist())
        raise ValueError(f"{name}{list(place) or ''} is {values[place]}; it must be {demand}")


def _whitening(sigma: Vector) -> Function:
    """The map that makes the data's errors independent, with a variance of 1."""
    if sigma.ndim == 1:
        return partial(_divided, sigma)
    factor, failed = linalg.lapack.dpotrf(sigma, lower=True)
    if failed:
        raise ValueError(f"sigma must be positive definite, but is not from its row {failed - 1} on")
    return partial(linalg.solve_triangular, factor, lower=True, check_finite=False)


def _divided(sigma: Vector, values: Any) -> Any:
    return (values.T / sigma).T


def _residuals(f: Function, xdata: Any, ydata: Vector, whiten: Function, p: Vector) -> Any:
    curve = np.asarray(f(xdata, *p))
    if (
        curve.shape != ydata.shape
        and 1 not in (curve.size, ydata.size)
        and curve.squeeze().shape != ydata.squeeze().shape
    ):
        raise ValueError(f"f returns an array of shape {curve.shape}, but ydata has shape {ydata.shape}")
    return whiten(np.ravel(curve.squeeze() - ydata.squeeze()))


def _slopes(jac: Function, xdata: Any, whiten: Function, is_transposed: bool, p: Vector) -> Any:
    slopes = jac(xdata, *p)
    slopes = slopes.toarray() if sparse.issparse(slopes) else np.asarray(slopes)
    return whiten(slopes.T if is_transposed else slopes)

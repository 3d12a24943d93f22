"""The covariance of a fit's estimates, as users read it."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from ..model.arrays import Vector

# A longer table prints only its ends.
MOST_LINES = 40


@dataclass(frozen=True, repr=False, eq=False)
class Covariance:
    """Made by `RegIP.covariance`. It prints as a table. Its arrays are over the variables that were asked for.

    A variable that is `at_bound` is held there, and has no variance. One that is `undetermined` has NaN for it, and
    `combinations` lists the variables that can move together without changing the fit. `residual_variance` is 1 unless
    it was estimated, with `degrees_of_freedom`, which are otherwise infinite.
    """

    variables: NDArray[np.intp]
    names: tuple[str, ...]
    estimates: Vector
    matrix: Vector
    at_bound: NDArray[np.bool_]
    undetermined: NDArray[np.bool_]
    combinations: tuple[tuple[str, ...], ...]
    residual_variance: float
    degrees_of_freedom: float

    @property
    def errors(self) -> Vector:
        """The standard errors."""
        return np.sqrt(self.matrix.diagonal())

    def intervals(self, level: float = 0.95) -> Vector:
        """A row of lower and upper ends for each variable, as if the fit were linear."""
        return self.estimates[:, None] + quantile(level, self.degrees_of_freedom) * self.errors[:, None] * [-1, 1]

    def __repr__(self) -> str:
        width = max(map(len, ("variable", *self.names)))
        lines = [f"{'variable':<{width}}  {'estimate':>13}  standard error"]
        for name, estimate, error, held, free in zip(
            self.names, self.estimates, self.errors, self.at_bound, self.undetermined, strict=True
        ):
            words = "at a bound" if held else "undetermined" if free else f"{error:.3g}"
            lines.append(f"{name:<{width}}  {estimate:>13.7g}  {words:>14}")
        if len(lines) > MOST_LINES:
            lines[MOST_LINES // 2 : -MOST_LINES // 2] = ["..."]
        lines += [_explained(names) for names in self.combinations[:MOST_LINES]]
        if self.degrees_of_freedom <= 0:
            lines.append("No residual is left over to estimate the noise. If you know it, pass absolute_sigma=True.")
        elif self.degrees_of_freedom < np.inf:
            lines.append(
                f"The residuals have a standard deviation of {self.residual_variance**0.5:.3g}, "
                f"with {self.degrees_of_freedom:.0f} degrees of freedom."
            )
        return "\n".join(lines)


def _explained(names: tuple[str, ...]) -> str:
    if len(names) == 1:
        return f"The data do not determine {names[0]}."
    shown = MOST_LINES // 5
    last = names[-1] if len(names) <= shown + 1 else f"{len(names) - shown} more"
    return f"{', '.join(names[:-1][:shown])} and {last} can change together with no effect on the fit."


def quantile(level: float, degrees_of_freedom: float) -> float:
    """Student's t, for an interval with two sides."""
    from scipy.special import ndtri, stdtrit

    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(f"level must be in (0, 1), not {level!r}")
    share = (1 + level) / 2
    return float(ndtri(share) if degrees_of_freedom == np.inf else stdtrit(degrees_of_freedom, share))

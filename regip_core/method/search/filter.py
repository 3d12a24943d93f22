"""When a trial point is acceptable: the filter of Wächter and Biegler (2006), on violation theta and objective phi."""

# Their eq. (18): a step must remove this share of the violation,
VIOLATION_MARGIN = 1e-5
# or lower phi by this share of the violation. A step that owes descent must deliver this share of its slope, eq. (20).
OBJECTIVE_MARGIN = 1e-8
# Below the first violation over this, a step may owe descent. Above this times the first violation, none is taken.
VIOLATION_RANGE = 1e4
# The relative error of a merit function's value.
MERIT_ROUNDING = 2e-15

Entries = tuple[tuple[float, float], ...]


class Filter:
    """`entries` are earlier points that a trial must improve on, in violation or in objective."""

    def __init__(self, violation: float, may_owe_descent: bool) -> None:
        self.theta_min = max(1.0, violation) / VIOLATION_RANGE if may_owe_descent else 0.0
        self.theta_max = max(1.0, violation) * VIOLATION_RANGE
        self.entries: Entries = ()

    def confine(self, violation: float) -> None:
        """Take no step to a larger violation than this."""
        self.theta_max = violation

    def empty(self) -> None:
        """For a new subproblem, whose theta and phi are other functions."""
        self.entries = ()

    def accepts(self, theta: float, phi: float, slope: float, alpha: float, new_theta: float, new_phi: float) -> bool:
        """For a step of length `alpha` from (theta, phi), along which phi has this slope."""
        rise = new_phi - phi - MERIT_ROUNDING * abs(phi)
        if self._owes_descent(theta, slope, alpha):
            if not rise <= OBJECTIVE_MARGIN * alpha * slope:
                return False
        elif not (new_theta < (1 - VIOLATION_MARGIN) * theta or rise <= -OBJECTIVE_MARGIN * theta):
            return False
        for entry_theta, entry_phi in self.entries:
            if new_theta > entry_theta and new_phi > entry_phi:
                return False
        return new_theta <= self.theta_max

    def leave(self, theta: float, phi: float, slope: float, alpha: float) -> None:
        """After an accepted step: bar a return to where it began, unless it lowered phi as it owed."""
        if not self._owes_descent(theta, slope, alpha):
            self.entries += (((1 - VIOLATION_MARGIN) * theta, phi - OBJECTIVE_MARGIN * theta),)

    def _owes_descent(self, theta: float, slope: float, alpha: float) -> bool:
        """The switching condition (19), with the powers 2 and 1."""
        return slope < 0 and theta <= self.theta_min and alpha * slope * slope > theta


def shortest(theta: float, phi: float, slope: float) -> float:
    """Their eq. (23): a length below which no trial could make sufficient progress, or show any beside rounding."""
    if slope >= 0:
        return VIOLATION_MARGIN
    return min(VIOLATION_MARGIN, max(OBJECTIVE_MARGIN * theta, 2 * MERIT_ROUNDING * abs(phi)) / -slope)

"""Inertia correction, after Wächter and Biegler (2006, section 3.1): delta rises until the inertia is (n, m, 0)."""

from .system import NewtonSystem

# The first delta, where there is no earlier one to start from.
FIRST_DELTA = 1e-4
# The search starts from the last delta over this, and grows by this factor.
DELTA_GROWTH = 4.0
# It grows by this factor instead where there is no last delta, or that has been left behind by its square.
FAST_DELTA_GROWTH = 100.0
# delta stays between this and its inverse.
LEAST_DELTA = 1e-40


class Inertia:
    """The last delta that was needed. The next search begins near it."""

    def __init__(self) -> None:
        self.last = 0.0

    def correct(self, kkt: NewtonSystem, rho: float, least: float = 0.0) -> bool:
        """Factor with the first `delta ≥ least` that gives the right inertia. Return whether there is one."""
        if kkt.factor(rho, least):
            return True
        delta = max(self.last / DELTA_GROWTH or FIRST_DELTA, LEAST_DELTA, DELTA_GROWTH * least)
        while delta * LEAST_DELTA <= 1:
            if kkt.factor(rho, delta):
                self.last = delta
                return True
            delta *= DELTA_GROWTH if delta < FAST_DELTA_GROWTH**2 * self.last else FAST_DELTA_GROWTH
        return False

    def stiffen(self, kkt: NewtonSystem, rho: float) -> bool:
        """Factor again with a far larger delta, after a useless solution."""
        least = max(FIRST_DELTA**2, FAST_DELTA_GROWTH * kkt.delta)
        return least * LEAST_DELTA <= 1 and self.correct(kkt, rho, least)

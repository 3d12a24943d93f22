"""First derivatives by differences that are as accurate as the run needs, and no dearer.

A function keeps the slopes in which it behaves linearly. The other differences are one-sided far from a solution. Once
the moves grow short, or `refine` asks, they are central for the rest of the run.
"""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Vector
from ..problem import Differencing
from . import noise, quotients, start
from .learnt import Learnt, Site, Slopes
from .noise import SIGNIFICANT
from .quotients import FIRST_STEP
from .sampling import PROBE, Sampler


class Differences:
    """The Jacobian of the sampler's function. `taken` counts how often it was differenced."""

    def __init__(self, sampler: Sampler, settings: Differencing, is_objective: bool, may_keep: bool = True) -> None:
        self.sampler, self.settings, self.is_objective, self._may_keep = sampler, settings, is_objective, may_keep
        self._learnt, self.taken = Learnt(), 0
        self._given = settings.step is not None or settings.relative_step is not None

    @property
    def learnt(self) -> Learnt:
        """What was learnt on a smaller pattern is void."""
        slopes = self._learnt.slopes
        return Learnt() if slopes is not None and slopes.values.size < self.sampler.rows.size else self._learnt

    @learnt.setter
    def learnt(self, learnt: Learnt) -> None:
        self._learnt = learnt

    def __call__(self, site: Site) -> Vector:
        self.sampler.survey(site.x, site.sizes)
        before, last, site = self.learnt, self.learnt.slopes, self._widened(site)
        if last is not None and np.array_equal(site.x, last.x):
            return last.values
        if last is not None and self._may_keep and self._is_linear(last, site):
            self.learnt = before._replace(linear=True)
            return last.values
        self.taken += 1
        learnt = self._at_start(site) if last is None else self._after(last, site)
        found = learnt.slopes
        assert found is not None
        if not self.sampler.undefined(site.centre, found.values).any():
            self.learnt = learnt._replace(linear=False, earlier=before._replace(earlier=None))
        return found.values

    def refine(self, site: Site, failed: bool) -> bool:
        """Take better differences, if there are any: more precise ones, or else those of entries that were missed."""
        return self.sharpen(site, failed) or self.completes(site)

    def completes(self, site: Site) -> bool:
        """Check a probed pattern at the site. Return whether it has grown; the differences then begin afresh."""
        if not self.sampler.is_probed or self.learnt.probed_at == (key := site.x.tobytes()):
            return False
        if has_grown := self.sampler.probe(*self._widened(site)):
            self(site)
        self.learnt = self.learnt._replace(probed_at=key)
        return has_grown

    def sharpen(self, site: Site, failed: bool) -> bool:
        """Take more precise differences, if there are any. After a failure, that includes a measure of the noise."""
        if self.learnt.slopes is None:
            self(site)
            return self.learnt.slopes is not None
        x, earlier = site.x, self.learnt.earlier
        if earlier is not None and earlier.slopes is not None and np.array_equal(x, earlier.slopes.x):
            self.learnt = earlier
        site, last, curvature = self._widened(site), self.learnt.slopes, self.learnt.curvature
        assert last is not None
        here = np.array_equal(x, last.x)
        checked = last.precise and (
            here or (self.learnt.linear and bool((abs(x - last.x) <= PROBE * site.sizes).all()))
        )
        if self.learnt.doubted_at == x.tobytes() if failed else checked:
            return False
        if failed:
            self.learnt = self.learnt._replace(doubted_at=x.tobytes())
        self.taken += 1
        steps = last.steps if here else self._first_steps(site) if curvature is None else curvature.best_steps
        if self.learnt.linear and curvature is None and not self._given:  # long steps are the exact ones for it
            steps = start.LENGTHENED * steps
            if not failed:
                again = quotients.one_sided(self.sampler, self.learnt, site, steps)
                if self._unchanged(last, again)[self.sampler.lower < self.sampler.upper].all():
                    self.learnt = self.learnt._replace(slopes=again._replace(precise=True))
                    return True
        learnt = self._central(self.learnt, site, steps, failed)
        found = learnt.slopes
        assert found is not None
        if self.sampler.undefined(site.centre, found.values).any():
            return False
        is_better = not checked or (found.steps != last.steps).any() or (found.noise > SIGNIFICANT * last.noise).any()
        self.learnt = learnt._replace(at_floor=learnt.at_floor or (failed and not is_better))
        return bool(is_better)

    def _at_start(self, site: Site) -> Learnt:
        if self.settings.central:
            return self._central(self.learnt, site, self._first_steps(site))
        first = quotients.one_sided(self.sampler, self.learnt, site, self._first_steps(site))
        return Learnt(first) if self._given else start.examined(self.sampler, first, site, self.is_objective)

    def _after(self, last: Slopes, site: Site) -> Learnt:
        learnt, sampler, curvature = self.learnt, self.sampler, self.learnt.curvature
        if curvature is not None:
            found = None if self.settings.central else quotients.corrected(sampler, learnt, site)
            learnt = learnt._replace(slopes=found) if found else self._central(learnt, site, curvature.best_steps)
            assert learnt.slopes is not None
            if noise.shows_more(sampler, last, learnt.slopes, site.sizes if learnt.noise is None else None):
                return self._central(learnt, site, learnt.slopes.steps, doubted=True)
            return learnt
        steps, curvatures = self._first_steps(site), learnt.first_curvatures
        if not self._is_short(last, site.x):
            found = self._far(last, site, steps)
            # Slopes that the curvature alone would cause are those of a step that has landed on the solution.
            if curvatures is None or not (abs(found.values) <= abs(curvatures) * steps[sampler.cols]).all():
                return learnt._replace(slopes=found, steady=self._unchanged(last, found) if self._may_keep else None)
        return self._central(learnt, site, steps)

    def _far(self, last: Slopes, site: Site, steps: Vector) -> Slopes:
        """One-sided differences. The variables whose slopes were steady keep them, if one joint move bears that out."""
        sampler, steady, (x, centre, _) = self.sampler, self.learnt.steady, site
        if (
            steady is None
            or sum(steady[group.variables].all() for group in sampler.groups) < 2
            or not noise.predicts(sampler, last._replace(x=x, centre=centre), *sampler.jointly(x, steady, steps))
        ):
            return quotients.one_sided(sampler, self.learnt, site, steps)
        found, kept = quotients.one_sided(sampler, self.learnt, site, steps * ~steady), steady[sampler.cols]
        values, errors = np.where(kept, last.values, found.values), np.where(kept, last.errors, found.errors)
        return found._replace(values=values, errors=errors, steps=steps)

    @np.errstate(all="ignore")
    def _unchanged(self, last: Slopes, now: Slopes) -> NDArray[np.bool_]:
        """The variables whose slopes agree within their errors."""
        sampler = self.sampler
        changed = sampler.by_variable(~(abs(now.values - last.values) <= now.errors + last.errors))
        return changed == 0

    def _central(self, learnt: Learnt, site: Site, steps: Vector, doubted: bool = False) -> Learnt:
        return quotients.central(self.sampler, learnt, site, steps, doubted, self._given)

    def _widened(self, site: Site) -> Site:
        return site._replace(sizes=np.maximum(site.sizes, self.learnt.least_sizes))

    def _first_steps(self, site: Site) -> Vector:
        (x, _, sizes), step, relative = site, self.settings.step, self.settings.relative_step
        steps = (FIRST_STEP if relative is None else relative) * sizes if step is None else step
        return np.where(x + steps != x, steps, FIRST_STEP * sizes)

    def _is_short(self, last: Slopes, x: Vector) -> bool:
        """The user's own steps are kept for as long as they can serve at all."""
        return bool((abs(x - last.x) < (1.0 if self._given else start.LENGTHENED) * last.steps).all())

    def _is_linear(self, last: Slopes, site: Site) -> bool:
        """Any function looks linear over a short move, so the first one to count must be long."""
        curvature = self.learnt.curvature
        if (curvature is not None and curvature.diagonal.any()) or (
            not self.learnt.linear and self._is_short(last, site.x)
        ):
            return False
        return noise.predicts(self.sampler, last, site.x, site.centre)

"""Buffers and factors. They outlive a run, so that a re-solve reuses them and the analysis of the matrix."""

from ..model._form import Point
from ..model.model import Model
from ..options import Options
from .kkt._step import Step
from .kkt.system import NewtonSystem
from .search.trial import Trial


class Workspace:
    """`point` is the iterate. It changes only by a swap with a complete trial, or by a new start."""

    def __init__(self, model: Model, options: Options) -> None:
        form = model.form
        self.model, self.kkt = model, NewtonSystem(model, options)
        self.point = Point(form)
        self.direction, self.spare = Step(form), Step(form)
        self.trial = Trial(model, self.point)
        self.user_scaling = form.scaling

    def set_deadline(self, deadline: float) -> None:
        """Callbacks and factorizations raise once it has passed."""
        self.kkt.deadline = self.model.functions.deadline = deadline

"""Evaluation by CasADi itself, in place on NumPy arrays."""

import warnings
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .options import Settings


class Buffers:
    """`run(k)` reads `inputs` and writes the nonzeros of the expressions `stages[k]`, end to end, to `outputs[k]`."""

    def __init__(self, symbols: Sequence[Any], stages: Sequence[Sequence[Any]], settings: Settings) -> None:
        self._settings = settings
        self.inputs = [np.zeros(symbol.nnz()) for symbol in symbols]
        self.outputs = [np.zeros(sum(part.nnz() for part in stage)) for stage in stages]
        self._calls = []
        for k, (stage, output) in enumerate(zip(stages, self.outputs, strict=True)):
            function: Any = ca.Function(f"stage{k}", symbols, stage, settings.compilation)
            buffer, call = function.buffer()
            for i, array in enumerate(self.inputs):
                buffer.set_arg(i, array.data)
            for i, array in enumerate(np.split(output, np.cumsum([part.nnz() for part in stage])[:-1])):
                buffer.set_res(i, array.data)
            self._calls.append((buffer, call))

    def run(self, stage: int) -> None:
        """A failed evaluation, such as an integrator's, counts as an undefined point: the step is then shortened."""
        buffer, call = self._calls[stage]
        try:
            call()
            if buffer.ret():
                raise RuntimeError("a function in the model reported a failure")
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            if self._settings.eval_errors_fatal:
                raise
            if self._settings.show_eval_warnings:
                warnings.warn(f"The model could not be evaluated: {error}", RuntimeWarning, stacklevel=2)
            self.outputs[stage].fill(np.nan)

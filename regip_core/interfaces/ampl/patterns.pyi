import numpy as np
from numpy.typing import NDArray

from .tape import Tape

_Ints = NDArray[np.int32]

def gradient_pattern(tape: Tape) -> tuple[_Ints, _Ints, _Ints]: ...
def hessian_products(
    tape: Tape, gradient_starts: _Ints, gradient_columns: _Ints
) -> tuple[NDArray[np.int64], _Ints]: ...
def hessian_pattern(
    product_starts: NDArray[np.int64], products: _Ints, gradient_columns: _Ints
) -> tuple[_Ints, _Ints]: ...

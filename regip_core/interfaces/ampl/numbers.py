"""Long vectors as text. Python's `repr` would take a tenth of a large model's whole run."""

import numpy as np

from .tape import Vector


def listed(values: Vector) -> str:
    """A JSON array of the shortest decimals that give the same bits. NaN and infinity are null."""
    import orjson

    return orjson.dumps(np.ascontiguousarray(values, np.float64), option=orjson.OPT_SERIALIZE_NUMPY).decode()


def decimals(values: Vector) -> list[str]:
    """As `repr` gives them, but for the form of an exponent."""
    if values.size and np.isfinite(values).all():
        return listed(values)[1:-1].split(",")
    return list(map(repr, values.tolist()))

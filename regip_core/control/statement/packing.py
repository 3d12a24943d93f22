"""Pickles of records that hold CasADi's symbols."""

import io
import pickle
from typing import Any

import casadi as ca


class Packed:
    """Its content in a form that pickles, as symbols do not. Only `unpack` needs CasADi to read its own format."""

    # An earlier version stored a statement with a number in the place of each expression.
    _indexed: Any = None

    def __init__(self, content: Any) -> None:
        expressions, stream = [], io.BytesIO()

        class Pickler(pickle.Pickler):
            def persistent_id(self, part: Any) -> int | None:
                if not isinstance(part, ca.SX):
                    return None
                expressions.append(part)
                return len(expressions) - 1

        Pickler(stream).dump(content)
        serializer = ca.StringSerializer()
        serializer.pack(expressions)
        self._pickled, self._text = stream.getvalue(), serializer.encode()

    def unpack(self) -> Any:
        expressions = ca.StringDeserializer(self._text).unpack()
        if self._indexed is not None:
            return self._indexed.with_phases(phase.mapped(expressions.__getitem__) for phase in self._indexed.phases)

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> ca.SX:
                return expressions[index]

        return Unpickler(io.BytesIO(self._pickled)).load()

"""SciPy's constraints, stacked as the rows of a `Problem`."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ...model.problem import PartialJacobian
from .constraints import Block, read_constraint
from .functions import Vector, as_matrix


class Rows:
    """The rows of the `blocks`, which are counted at a point `inside` the bounds `box`."""

    def __init__(self, constraints: Any, inside: Vector, box: tuple[Vector, Vector]) -> None:
        if isinstance(constraints, dict | LinearConstraint | NonlinearConstraint):
            constraints = [constraints]
        given = () if constraints is None else constraints
        self.blocks = [read_constraint(each, f"constraints[{i}]", inside, box) for i, each in enumerate(given)]
        self.n, self._ends = inside.size, np.cumsum([block.lower.size for block in self.blocks])

    def keywords(self) -> dict[str, Any]:
        """Those of a `Problem`, but for its Hessian."""
        if not any(block.lower.size for block in self.blocks):
            return {}
        return {
            "constraints": self._values,
            "constraint_lower": np.concatenate([block.lower for block in self.blocks]),
            "constraint_upper": np.concatenate([block.upper for block in self.blocks]),
        } | self._jacobian_keywords()

    def without_hessian(self) -> list[str]:
        return [block.name for block in self.blocks if not (block.linear or block.hessian)]

    def add_hessians(self, total: Any, x: Vector, y: Vector) -> Any:
        for block, v in zip(self.blocks, self.split(y), strict=True):
            if block.hessian:
                total = total + as_matrix(block.hessian(x.copy(), v), (self.n, self.n), f"hess of {block.name}")
        return total

    def split(self, rows: Vector) -> list[Vector]:
        """A vector over all rows, as one piece for each block."""
        return np.split(rows, self._ends[:-1]) if self.blocks else []

    def _jacobian_keywords(self) -> dict[str, Any]:
        """Only the rows that have no derivative of their own are differenced."""
        missing = [block for block in self.blocks if not block.jacobian]
        if not missing:
            return {"jacobian": self._jacobian}
        keywords: dict[str, Any] = {}
        if len(missing) < len(self.blocks):
            keywords["jacobian"] = PartialJacobian(self._jacobian, lambda x: self._values(x, only_missing=True))
        if keywords or any(block.pattern is not None for block in missing):
            keywords["jacobian_structure"] = sparse.vstack(
                [self._differenced(block) for block in self.blocks]
            ).nonzero()
        return keywords

    def _differenced(self, block: Block) -> Any:
        shape = block.lower.size, self.n
        if block.jacobian:
            return sparse.coo_array(shape)
        pattern = np.ones(shape) if block.pattern is None else block.pattern
        return sparse.coo_array(as_matrix(pattern, shape, f"finite_diff_jac_sparsity of {block.name}"))

    def _values(self, x: Vector, only_missing: bool = False) -> Vector:
        parts = [
            np.zeros(block.lower.size) if only_missing and block.jacobian else np.array(block.values(x.copy())).ravel()
            for block in self.blocks
        ]
        for block, part in zip(self.blocks, parts, strict=True):
            if part.size != block.lower.size:
                raise ValueError(f"{block.name} returned {part.size} values, but {block.lower.size} at the start")
        return np.concatenate(parts)

    def _jacobian(self, x: Vector) -> Any:
        parts = [
            as_matrix(block.jacobian(x.copy()), (block.lower.size, self.n), f"jac of {block.name}")
            if block.jacobian
            else sparse.coo_array((block.lower.size, self.n))
            for block in self.blocks
            if block.lower.size
        ]
        if len(parts) == 1:
            return parts[0]
        return (
            sparse.vstack([sparse.coo_array(p) for p in parts])
            if any(map(sparse.issparse, parts))
            else np.vstack(parts)
        )

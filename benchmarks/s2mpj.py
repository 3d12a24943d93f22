"""CUTEst problems, from the S2MPJ collection of Gratton and Toint as shipped in the package optiprofiler.

A CUTEst function is a sum of groups, `g(aᵀx − b + Σ wₑ e(x)) / scale`, whose elements `e` have few variables. S2MPJ's
own assembly of their derivatives is slow and gives no sparsity structure. So we call its elements and groups, assemble
them here, and compare with its own values at the start.
"""

import csv
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from regip_core import Problem


def _folder() -> Path:
    spec = find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise SystemExit('The CUTEst problems come with optiprofiler: pip install -e ".[benchmarks]"')
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def sizes() -> dict[str, int]:
    """The larger of the numbers of variables and rows, for each problem."""
    with open(_folder() / "probinfo_python.csv", newline="") as file:
        return {row["problem_name"]: max(int(row["dim"]), int(row["mcon"])) for row in csv.DictReader(file)}


def _entry(source: Any, name: str, index: int, default: Any) -> Any:
    """S2MPJ leaves out a table, its tail or an entry where the default applies."""
    table = getattr(source, name, ())
    return table[index] if index < len(table) and table[index] is not None else default


def _flat(parts: Any, dtype: type = float) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *parts], axis=None).astype(dtype)


class Groups:
    """The values of some groups of a problem, and their derivatives as dense arrays."""

    def __init__(self, source: Any, groups: Any) -> None:
        self.source, n = source, source.n
        groups = [int(group) for group in groups]
        self.scale = _flat(_entry(source, "gscale", group, 1.0) for group in groups)
        self.scale[abs(self.scale) <= 1e-15] = 1.0
        self.constant = _flat(_entry(source, "gconst", group, 0.0) for group in groups)
        linear = sp.csr_array(getattr(source, "A", (1, n)), copy=True)
        linear.resize((max([linear.shape[0] - 1, *groups]) + 1, n))
        self.linear = linear[groups].toarray().astype(float)
        kinds = [_entry(source, "grftype", group, "TRIVIAL") for group in groups]
        self.outer = [(k, getattr(source, kind), groups[k]) for k, kind in enumerate(kinds) if kind != "TRIVIAL"]
        self.curved = [k for k, _, _ in self.outer]

        uses = [
            (k, int(element), weight)
            for k, group in enumerate(groups)
            for members in [_entry(source, "grelt", group, ())]
            for element, weight in zip(members, _entry(source, "grelw", group, np.ones(len(members))), strict=True)
        ]
        users, members, weights = np.array(uses, dtype=float).reshape(-1, 3).T
        used, members = np.unique(members.astype(int), return_inverse=True)
        self.weights = sp.csr_array((weights, (users.astype(int), members)), shape=(len(groups), used.size))
        self.elements = [(getattr(source, source.elftype[e]), np.array(source.elvar[e], int), e) for e in used]
        variables = [indices for _, indices, _ in self.elements]
        self.counts = np.array([len(indices) for indices in variables], int)
        self.slots = np.repeat(np.arange(used.size), self.counts) * n + _flat(variables, int)
        self.pairs = _flat((np.add.outer(n * indices, indices) for indices in variables), int)

        self.pattern = abs(self.linear) + abs(self.weights) @ self._by_element(np.ones(self.slots.size)) > 0
        curved = self.pattern[self.curved].astype(float)
        self.hessian_pattern = curved.T @ curved + np.bincount(self.pairs, minlength=n * n).reshape(n, n) > 0

    def _by_element(self, slopes: np.ndarray) -> np.ndarray:
        return np.bincount(self.slots, slopes, len(self.elements) * self.source.n).reshape(-1, self.source.n)

    def _evaluate(self, x: np.ndarray, outputs: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The value and the first `outputs - 1` derivatives of the scaled groups, and of the elements."""
        source, column = self.source, x.reshape(-1, 1)
        found = [function(source, outputs, column[indices], e) for function, indices, e in self.elements]
        inner = [_flat(found)] if outputs == 1 else [_flat(parts[k] for parts in found) for k in range(outputs)]
        argument = self.linear @ x - self.constant + self.weights @ inner[0]
        outer = np.array([argument, np.ones_like(argument), np.zeros_like(argument)][:outputs])
        for k, function, group in self.outer:
            parts = function(source, outputs, argument[k], group)
            outer[:, k] = _flat(parts) if outputs > 1 else np.ravel(parts)
        return outer / self.scale, inner

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(x, 1)[0][0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        outer, inner = self._evaluate(x, 2)
        return outer[1][:, None] * (self.linear + self.weights @ self._by_element(inner[1]))

    def hessian(self, x: np.ndarray, y: Any) -> np.ndarray:
        """Of the groups' sum, weighted by `y`."""
        outer, inner = self._evaluate(x, 3)
        slopes = (self.linear + self.weights @ self._by_element(inner[1]))[self.curved]
        terms = np.repeat((y * outer[1]) @ self.weights, self.counts**2) * inner[2]
        of_elements = np.bincount(self.pairs, terms, x.size**2).reshape(x.size, x.size)
        return (slopes.T * (y * outer[2])[self.curved]) @ slopes + of_elements


def load(name: str, max_terms: float = np.inf) -> Problem | None:
    """The problem at its default size, or None if it has more than `max_terms` groups and elements."""
    if (folder := str(_folder() / "src")) not in sys.path:
        sys.path.append(folder)
    source = getattr(import_module(f"python_problems.{name}"), name)()
    if sum(len(getattr(source, table, ())) for table in ("objgrps", "congrps", "elftype")) > max_terms:
        return None
    source.getglobs()
    n, m = source.n, len(getattr(source, "congrps", ()))
    cost, rows = Groups(source, getattr(source, "objgrps", ())), Groups(source, source.congrps if m else ())
    Q = sp.csr_array(getattr(source, "H", (n, n))).toarray()
    triangle = np.nonzero(np.tril(cost.hessian_pattern | rows.hessian_pattern | (Q != 0) | np.eye(n, dtype=bool)))
    constrained = {
        "constraints": rows.values,
        "constraint_lower": np.ravel(getattr(source, "clower", ())),
        "constraint_upper": np.ravel(getattr(source, "cupper", ())),
        "jacobian": lambda x: rows.jacobian(x)[rows.pattern],
        "jacobian_structure": np.nonzero(rows.pattern),
    }
    problem = Problem(
        np.ravel(source.x0),
        lambda x: cost.values(x).sum() + x @ Q @ x / 2,
        gradient=lambda x: cost.jacobian(x).sum(axis=0) + Q @ x,
        lower=np.ravel(source.xlower),
        upper=np.ravel(source.xupper),
        hessian=lambda x, y, sigma: (sigma * Q + cost.hessian(x, sigma) + (rows.hessian(x, y) if m else 0))[triangle],
        hessian_structure=triangle,
        **(constrained if m else {}),
    )
    _compare(problem, source)
    return problem


def _compare(problem: Problem, source: Any) -> None:
    """Compare the Lagrangian and its gradient with S2MPJ's, which takes far longer over the Hessian."""
    x, y = np.clip(problem.x0, problem.lower, problem.upper), np.linspace(1, 2, problem.constraint_lower.size)
    value, gradient = problem.objective(x), problem.gradient(x)
    if y.size:
        rows, cols = problem.jacobian_structure
        value += y @ problem.constraints(x)
        gradient = gradient + np.bincount(cols, y[rows] * problem.jacobian(x), x.size)
    ours, theirs = _flat([value, gradient]), _flat(source.Lgxy(x, y))
    known = np.isfinite(theirs)
    if not np.allclose(ours[known], theirs[known], rtol=1e-8, atol=1e-10 * abs(theirs[known]).max(initial=1)):
        raise ValueError("the assembled functions differ from S2MPJ's")

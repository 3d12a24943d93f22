import numpy as np
import pytest

ca = pytest.importorskip("casadi")

from regip_core.interfaces.casadi._sweep import Operation, Sweep  # noqa: E402
from regip_core.interfaces.casadi.tape import Tape, Unsupported, staged_function  # noqa: E402

AWKWARD = [0.0, -0.0, 1.0, -1.0, 0.3, -0.7, 2.5, -3.5, 1e300, np.inf, -np.inf, np.nan]
BINARY = "ADD SUB MUL DIV POW CONSTPOW HYPOT ATAN2 LT LE EQ NE AND OR IF_ELSE_ZERO FMOD REMAINDER COPYSIGN FMIN FMAX"


def assert_same_as_casadi(symbols, stages, values):
    function = staged_function(symbols, stages)
    tape = Tape(function)
    for array, value in zip(tape.inputs, values, strict=True):
        array[:] = value
    for k, expected in enumerate(function.call(values)):
        tape.run(k)
        np.testing.assert_allclose(tape.outputs[k], expected.nonzeros(), rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("name", [kind.name for kind in Operation if "PRODUCT" not in kind.name])
def test_each_operation_matches_casadi_on_awkward_values(name):
    a, b = (grid.ravel() for grid in np.meshgrid(AWKWARD, AWKWARD))
    x, y, code = ca.SX.sym("x", a.size), ca.SX.sym("y", a.size), getattr(ca, f"OP_{name}")
    expression = ca.SX.binary(code, x, y) if name in BINARY.split() else ca.SX.unary(code, x)
    assert_same_as_casadi([x, y], [[expression]], [a, b])


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_and_their_derivatives_match_casadi(seed):
    rng = np.random.default_rng(seed)
    x, y = ca.SX.sym("x", 4), ca.SX.sym("y", 6)
    forms = [
        lambda a, b, c: a * b + c,
        lambda a, b, c: c - a * b,
        lambda a, b, c: a * b - b * c,
        lambda a, b, c: ca.sin(a * b - c),
        lambda a, b, c: a / (1 + b**2),
        lambda a, b, c: ca.if_else(a > b, -c, 0.25),
    ]
    pool = [*ca.vertsplit(x), ca.SX(0.5)]
    for _ in range(30):
        pool.append(forms[rng.integers(len(forms))](*(pool[i] for i in rng.integers(len(pool), size=3))))
    g = ca.vertcat(*pool[-4:], x[0], 3.0)
    stages = [[g], [ca.jacobian(g, x)], [ca.hessian(ca.dot(y, g), x)[0]]]
    assert_same_as_casadi([x, y], stages, [rng.uniform(-1, 1, 4), rng.uniform(-1, 1, 6)])


def test_an_empty_stage_and_an_unused_input_are_allowed():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 0)
    assert_same_as_casadi([x, p], [[x[1]], [ca.SX(2, 2)]], [np.array([1.0, 2.0]), np.zeros(0)])


def test_an_operation_that_the_tape_lacks_is_refused():
    x = ca.SX.sym("x")
    with pytest.raises(Unsupported):
        Tape(staged_function([x], [[ca.erfinv(x)]]))


def test_a_sweep_that_reads_outside_its_work_array_is_refused():
    one = np.ones(1, np.int32)
    with pytest.raises(ValueError, match="does not fit"):
        Sweep(np.zeros(2), 1, one * Operation.ADD, one, np.array([0, 2], np.int32), one, np.zeros(1))

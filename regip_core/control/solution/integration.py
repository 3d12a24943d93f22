"""States between the nodes, by the grid's own scheme; and a whole plan, by an integrator that is independent of it."""

from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ..records import Case
from ..statement import Phase, grids
from ..statement.values import Array
from ..transcription import Segment, Transcription, schemes
from .trajectories import Trajectories

# The independent integrator's, relative to a state's size at the start of each interval.
TOLERANCE = 1e-11
# A state that is smaller than this share of its largest value in the plan is measured against that size.
SMALLEST = 1e-3

# A plant may be simulated once for each step of a loop.
_built: WeakKeyDictionary[Segment, tuple[ca.Function, ...]] = WeakKeyDictionary()


def interpolated(segment: Segment, case: Case, x: Array, times: Array) -> dict[str, Array]:
    """Each trajectory of a phase, after a step of the scheme from the node before each time."""
    phase, nodes, count = segment.phase, segment.times(case, x), times.size
    fractions = np.clip((times - nodes[0]) / (nodes[-1] - nodes[0] or 1.0), 0, 1)
    owners = grids.owners(phase.grid, fractions + grids.SAME)
    # The last node has no interval of its own, and takes no step.
    intervals = np.minimum(owners, phase.steps - 1)
    given = schemes.Inputs(*(matrix[:, intervals] for matrix in segment.inputs(case, x)))
    state, z, u, data = (matrix[:, owners] for matrix in segment.node_values(case, x))
    share = np.maximum(fractions - phase.grid[owners], 0)[None]
    guess = state + share / given.share * (given.following - state)
    given = given._replace(x=state, z=z, u=u, data=data, share=share, following=guess)
    state = np.where(phase.flows()[:, None], schemes.integrator(phase).map(count)(*given)[-1].full(), state)
    u, data = _signals(phase).map(count)(*given)
    z = schemes.algebraic_solver(phase).map(count)(state, z, u, data)
    shown = [q for q in phase.quantities.values() if q.is_trajectory]
    function = ca.Function("values", phase.node_symbols(), [q.expression for q in shown]).map(count)
    return {q.name: rows.full().T for q, rows in zip(shown, function.call([state, z, u, data]), strict=True)}


def _signals(phase: Phase) -> ca.Function:
    """Maps `Inputs` to the controls and the data at the end of the interval."""
    given = schemes.symbols(phase)
    old, new = schemes.later(phase, given, 1.0)
    return ca.Function("signals", list(given), ca.substitute([given.u, given.data], [old], [new]))


def simulated(transcription: Transcription, case: Case, plan: Array) -> Trajectories:
    """The states that follow from a point's controls and variables. The point also gives those that start free."""
    x, integral = plan.copy(), 0.0
    assert case.initial is not None
    for segment, initial in zip(
        transcription.segments, case.initial.reshape(len(transcription.segments), -1), strict=True
    ):
        phase, first = segment.phase, segment.of("state")[0]
        x[first] = np.where(np.isnan(initial), x[first], initial)
        if segment.before is not None:
            _carry_over(segment.before, segment, case, x)
        for q in phase.of("state"):
            if np.isnan(x[segment.places[q.name][0]]).any():
                raise ValueError(
                    f"the state {q.name!r} has no initial value{phase.where}; give initial={{{q.name!r}: ...}}"
                )
        integral += _integrate(segment, case, x)
    x = transcription.filled(x)
    cost, values = transcription.evaluate(case, x)
    cost += integral - sum(segment.integrals(case, x).sum() for segment in transcription.segments)
    return Trajectories(transcription.layouts, case, values, cost)


def _carry_over(before: Segment, segment: Segment, case: Case, x: Array) -> None:
    at_end = [matrix[:, -1] for matrix in before.node_values(case, x)]
    for q in segment.phase.of("state"):
        if (jump := segment.phase.jumps.get(q.name, q.expression)) is not None:
            x[segment.places[q.name][0]] = (
                ca.Function("jump", before.phase.node_symbols(), [jump])(*at_end).full().ravel()
            )


def _integrate(segment: Segment, case: Case, x: Array) -> float:
    """Write the states and algebraic states of a phase into `x`, and return its integral."""
    phase, states, algebraic = segment.phase, segment.of("state"), segment.of("algebraic")
    flows, inputs, (_, _, u, data) = phase.flows(), segment.inputs(case, x), segment.node_values(case, x)
    if segment not in _built:
        jumps = ca.Function("transition", phase.node_symbols(), [phase.ordered(phase.transitions)])
        _built[segment] = schemes.algebraic_solver(phase), _integrator(phase), jumps
    (consistent, advance, transition), integral = _built[segment], 0.0
    floors = SMALLEST * np.nanmax(abs(x[states]), axis=0)
    for k in range(phase.steps + 1):
        state = x[states[k]]
        z = x[algebraic[k]] = consistent(state, x[algebraic[k]], u[:, k], data[:, k]).full().ravel()
        if k == phase.steps:
            break
        sizes = np.maximum(abs(state), floors)[flows]
        sizes[sizes == 0] = 1.0
        known = np.concatenate([sizes, state[~flows], u[:, k], data[:, k], inputs.share[:, k], inputs.slopes[:, k]])
        try:
            reached = advance(x0=np.append(state[flows] / sizes, 0.0), z0=z, p=known)
        except RuntimeError as error:
            time = segment.times(case, x)[k]
            raise ArithmeticError(
                f"the dynamics{phase.where} cannot be integrated on from the time {time:g}"
            ) from error
        *moved, gained = reached["xf"].full().ravel()
        x[states[k + 1, flows]], x[algebraic[k + 1]] = sizes * moved, reached["zf"].full().ravel()
        x[states[k + 1, ~flows]] = transition(state, z, u[:, k], data[:, k]).full().ravel()
        integral += gained
    return integral


def _integrator(phase: Phase) -> ca.Function:
    """SUNDIALS over one interval, on the moving states in given units, with the integral below them."""
    given, flows, fraction = schemes.symbols(phase), phase.flows(), ca.SX.sym("fraction")
    moving, held = given.x[np.flatnonzero(flows).tolist(), 0], given.x[np.flatnonzero(~flows).tolist(), 0]
    sizes, scaled = ca.SX.sym("sizes", moving.numel()), ca.SX.sym("scaled", moving.numel() + 1)
    old, new = schemes.later(phase, given, fraction)
    changes = phase.duration * given.share * ca.vertcat(phase.ordered(phase.rates) / sizes, phase.costs["integral"])
    ode, alg = ca.substitute([changes, phase.equations], [old, moving], [new, sizes * scaled[:-1, 0]])
    known = ca.vertcat(sizes, held, given.u, given.data, given.share, given.slopes)
    system = {"t": fraction, "x": scaled, "z": given.z, "p": known, "ode": ca.densify(ode), "alg": alg}
    quiet = {"disable_internal_warnings": True, "show_eval_warnings": False}
    options = {"reltol": TOLERANCE, "abstol": TOLERANCE, "max_num_steps": 100_000} | quiet
    return ca.integrator("simulation", "idas" if given.z.numel() else "cvodes", system, 0, 1, options)

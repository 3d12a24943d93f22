"""The table that `verbose=True` prints."""

from .result import Iteration

HEADER_EVERY = 25
_HEADER = (
    f"{'iter':>4} {'objective':>15} {'primal':>8} {'dual':>8} {'compl':>8} {'mu':>7} {'rho':>7} {'delta':>7} "
    f"{'step':>8} {'alpha':>8} {'dual α':>8} {'ls':>2}  phase"
).replace("dual α", "alphaz")


def print_iteration(record: Iteration) -> None:
    if record.iteration % HEADER_EVERY == 0:
        print(_HEADER)
    delta = f"{record.delta:7.0e}" if record.delta else f"{'-':>7}"
    print(
        f"{record.iteration:4d} {record.objective:15.8e} {record.primal_error:8.1e} {record.dual_error:8.1e} "
        f"{record.complementarity_error:8.1e} {record.mu:7.0e} {record.rho:7.0e} {delta} {record.step_norm:8.1e} "
        f"{record.alpha_primal:8.1e} {record.alpha_dual:8.1e} {record.trials:2d}  {record.phase}",
        flush=True,
    )

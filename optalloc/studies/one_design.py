"""The public `solve`, `evaluate` and `simulate`, which take a file or a mapping as well as a `Problem`."""

import functools
import threading
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from optalloc.allocate import solve as engine
from optalloc.allocate.interrupts import interruptible
from optalloc.allocate.search.solvers import Method
from optalloc.model.result import Result
from optalloc.model.settings import check_cancel, check_setting
from optalloc.studies.running import ProblemSource, as_problem, as_problem_or_result, stoppable
from optalloc_solvers.base import SolveControl, Stopped

if TYPE_CHECKING:
    from optalloc.simulation.outcome import Simulation


def solve(
    problem: ProblemSource,
    method: Method = "auto",
    time_limit: float | None = None,
    gap: float | None = None,
    *,
    progress: engine.Progress | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    confidence: float | str | None = None,
    constraints: Callable[[Any], Any] | None = None,
) -> Result:
    """Find the best design, with a bound that says how far it is proven.

    Args:
        problem: A problem, the path of a problem file, or a mapping with the keys of one.
        method: The allocator: "auto", "dp", "milp", "branch", or the heuristics "lagrangian" and "greedy".
        time_limit: Seconds after which to return the best design so far. Ctrl-C does the same.
        gap: The relative gap at which to stop. By default it is 1e-9, or 0.05% where continuous ranges make a full
            proof costly.
        progress: Called with the best objective so far (None if there is none yet) and the bound.
        strict: Whether a warning is an error.
        cancel: An event that another thread may set, to stop with the best design so far.
        threads: The most threads to use, by default one for each core allowed. The answer does not depend on it.
        confidence: Under uncertain rates, the chance with which the floors must be met, such as 0.9 or "90%".
        constraints: A function that is given a Pyomo model with the variables and expressions of `to_pyomo`, and
            returns linear constraints. It may add variables. The answer is proven under them.

    Returns:
        The design and its figures. A problem with no design gives the status "infeasible", and is not an error.

    Raises:
        InputError: The problem cannot be used. Its subclass `NoExactModel` marks one that can only be simulated.

    Example:
        >>> result = optalloc.solve("examples/satellite.toml")
        >>> result.status, result.uses["mass"] <= result.limits["mass"]
        ('optimal', True)
    """
    problem = as_problem(problem)
    check_setting("time_limit", time_limit)
    check_cancel(cancel)
    control = SolveControl(time_limit, cancel=cancel, threads=threads)
    search = None
    if constraints is not None:
        from optalloc.studies.planning.solving import best_under

        search = functools.partial(best_under, constraints)
    result = engine.solve(
        problem,
        method,
        time_limit,
        gap,
        progress=progress,
        strict=strict,
        cancel=cancel,
        threads=threads,
        confidence=confidence,
        search=search,
    )
    if search or not result.subsystems or result.subsystems[0].stock is None:
        return result
    from optalloc.studies.stock_comparisons import with_comparisons

    with interruptible(control):
        return with_comparisons(result, control)


def evaluate(problem: ProblemSource, *, strict: bool = False) -> Result:
    """Work out the figures of a problem whose every decision is fixed. It needs no objective.

    Args:
        problem: A problem, the path of a problem file, or a mapping with the keys of one.
        strict: Whether a warning is an error.

    Returns:
        The design and its figures. Its status is "infeasible" if it breaks a limit or a floor.

    Raises:
        InputError: A decision is still open, or the problem cannot be used.

    Example:
        >>> pair = optalloc.Subsystem(name="pumps", units=2, parts=[optalloc.Part(name="A", reliability=0.9)])
        >>> round(optalloc.evaluate(optalloc.Problem(subsystems=[pair])).measures["reliability"], 9)
        0.99
    """
    if isinstance(subject := as_problem_or_result(problem), Result):
        from optalloc.allocate.evaluation.saved_designs import fixed_problem

        subject = fixed_problem(subject)
    return engine.evaluate(subject, strict=strict)


def simulate(
    subject: ProblemSource,
    seed: int = 0,
    *,
    events: int | None = None,
    confidence: float = 0.95,
    times: Iterable[float | str] = (),
    cancel: threading.Event | None = None,
) -> "Simulation":
    """Follow the units and crews of a design through random failures and repairs, as a check on its figures.

    Args:
        subject: A result, a problem whose every decision is fixed, or the path of either.
        seed: The same seed and arguments give the same figures.
        events: About how many events to simulate. Four times as many halve the intervals.
        confidence: That of the intervals.
        times: Times at which also to estimate the system's reliability and point availability.
        cancel: An event that another thread may set, to end the simulation.

    Returns:
        An estimate of each measure, beside the analytic figure where there is one.

    Raises:
        InputError: A decision is still open, or the design cannot be simulated.
        KeyboardInterrupt: It was cancelled.

    Example:
        >>> optalloc.simulate(optalloc.solve("examples/controller_pair.toml"), events=20_000).agrees
        True
    """
    from optalloc.simulation import simulate as run

    try:
        with stoppable(cancel), SolveControl().enforced():
            return run(as_problem_or_result(subject), seed, events=events, confidence=confidence, times=times)
    except Stopped:
        raise KeyboardInterrupt from None

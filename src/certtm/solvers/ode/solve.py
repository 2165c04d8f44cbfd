"""The entry point."""

from typing import Any

from certtm.arith.budget import Budget
from certtm.expr.reading import as_tolerance
from certtm.solvers.ode.cover import Cover
from certtm.solvers.ode.flow import Flow
from certtm.solvers.ode.problem import read_problem
from certtm.solvers.ode.splitting import solve_box
from certtm.solvers.ode.trajectory import solve_point
from certtm.solvers.parallel import Workers


def solve_ivp(
    rhs: Any,
    initial: Any,
    span: Any,
    tol: Any = None,
    *,
    parameters: Any = None,
    time: Any = "t",
    timeout: Any = None,
    executor: Any = None,
) -> Flow:
    """Enclose every solution of the equations `rhs` from the values or ranges `initial`, over span = (start, end).

    At the end time each enclosure is at most `tol` wider than the true set of values. With no `tol`, a single
    trajectory gets about 15 digits, and a box comes within 5% of its hull. An error's `partial` is the flow so far.

    >>> import certtm as ct
    >>> flow = ct.solve_ivp({"x": "x"}, {"x": 1}, (0, 1), tol="1e-30")
    >>> print(f'{flow(1)["x"]:.25}')
    [2.71828182845904523536028..., 2.71828182845904523536028...]
    """
    budget = Budget(timeout)
    workers = Workers(executor, budget)
    cover = Cover(
        read_problem(rhs, initial, span, parameters, time), None if tol is None else as_tolerance(tol), budget
    )
    if cover.box:
        solve_box(cover, workers)
    else:
        solve_point(cover)
    return cover.flow()

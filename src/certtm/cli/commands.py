"""What each command does with its words and options."""

import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, CerttmError, FixpointError, InputError
from certtm.arith.limits import whole_number
from certtm.cli import reports
from certtm.cli.arguments import assignments, split_at_commas, suggestion
from certtm.cli.executors import executor_for
from certtm.cli.watching import clear_progress, interrupted, stopping_gently
from certtm.expr.graph import Expr
from certtm.expr.printing import brief
from certtm.expr.reading import as_constant, as_expr, as_tolerance
from certtm.expr.region import bracket
from certtm.formats.coq import to_coq
from certtm.formats.files import check_writable, write_whole
from certtm.formats.fpcore import read_fpcore
from certtm.formats.json import dumps
from certtm.formats.plot import picture_format, plot
from certtm.series.expansion import series
from certtm.series.intervals import Intervals
from certtm.series.zero_centred import ZeroCentred
from certtm.solvers.bound import bound
from certtm.solvers.integrate import integrate
from certtm.solvers.model import model
from certtm.solvers.ode import Flow, solve_ivp
from certtm.solvers.prove import prove

DONE, REFUTED, BAD_INPUT, UNSETTLED, INTERRUPTED = 0, 1, 2, 3, 130
_DOMAINS: dict[str | None, Any] = {None: None, "zero-centred": ZeroCentred(), "intervals": Intervals()}
_EQUATION = re.compile(r"\s*(\w+)\s*(['\u2032\u2019]+)\s*=(.*)", re.DOTALL)
_SERIES_ORDER = 8


def exit_code(error: CerttmError) -> int:
    return UNSETTLED if isinstance(error, BudgetError | FixpointError) else BAD_INPUT


def _show(options: Namespace, result: Any, text: str | None = None) -> None:
    clear_progress()
    print(dumps(result) if options.json else str(result) if text is None else text, flush=True)


@contextmanager
def _working(options: Namespace, show: Callable[[Namespace, Any], None] = _show) -> Iterator[dict[str, Any]]:
    """Checks the output files, and gives the keywords of a search. If the work fails, it shows the valid part."""
    if getattr(options, "coq", None) is not None:
        _check_coq_file(options.coq)
    if getattr(options, "plot", None) is not None:
        picture_format(options.plot)
    try:
        jobs, scheduler = getattr(options, "jobs", None), getattr(options, "scheduler", None)
        with executor_for(jobs, scheduler) as executor, stopping_gently():
            yield {"timeout": options.timeout} | ({} if executor is None else {"executor": executor})
    except CerttmError as error:
        if error.partial is not None:
            show(options, error.partial)
        raise


def _check_coq_file(file: str) -> None:
    """coqc takes a file's name for that of a module."""
    path = Path(file)
    device = os.path.exists(file) and not os.path.isfile(file)
    if not device and not re.fullmatch(r"[^\W\d][\w']*\.v", path.name):
        stem = re.sub(r"\W|^(?=\d)", "_", path.stem) or "lemma"
        raise InputError(f"coqc cannot check a file named {path.name!r:.60}; name it {stem:.60}.v")
    check_writable(file)


def _box(options: Namespace) -> dict[str, Any]:
    if not options.words[1:]:
        raise InputError(f"{options.command} needs a range after the formula, such as x=0..1")
    return assignments(options.words[1:])


def _point(words: list[str], what: str) -> dict[str, Any]:
    point = assignments(words) if not words or "=" in "".join(words) else None
    if point is None or any(isinstance(x, tuple) for x in point.values()):
        raise InputError(f"give {what} as one number for each name, such as x=1")
    return point


def _model(options: Namespace) -> int:
    formula, box = options.words[0], _box(options)
    words = options.center or []
    if len(words) == len(box) == 1 and "=" not in words[0]:
        words = [f"{name}={words[0]}" for name in box]
    center = _point(words, "the centre") or None
    with _working(options) as limits:
        found = model(
            formula, box, options.order, options.tol, center, options.prec, _DOMAINS[options.errors], **limits
        )
    _show(options, found)
    if options.plot is not None:
        plot(found, options.plot, f=formula)
    if options.coq is not None:
        write_whole(options.coq, to_coq(found, formula, timeout=options.timeout).encode())
    return DONE


def _series(options: Namespace) -> int:
    expansion = series(options.words[0], _point(options.words[1:], "the point of a series"), options.prec)
    order = _SERIES_ORDER if options.order is None else options.order
    terms = expansion.terms(order)
    listed = [
        {"powers": dict(zip(expansion.names, powers, strict=True)), "coefficient": c} for powers, c in terms.items()
    ]
    _show(options, {"series": expansion, "order": order, "terms": listed}, reports.series_text(expansion, order))
    return DONE


def _bound(options: Namespace) -> int:
    first, *rest = options.words
    if first.lower().endswith(".fpcore") or (not rest and _names_a_file(first)):
        return _bound_cores(options, first)
    if options.name is not None:
        raise InputError("--name picks a core of an FPCore file, and no file is given")
    with _working(options) as limits:
        found = bound(first, assignments(rest), options.tol, options.rtol, given=options.given, **limits)
    _show(options, found)
    return DONE


def _names_a_file(word: str) -> bool:
    """A word with no range after it is a file, unless it may be a constant formula."""
    return word == "-" or os.path.exists(word) or bool(re.search(r"\.[A-Za-z]{2}\w*$|^/", word))


def _bound_cores(options: Namespace, file: str) -> int:
    """One line for each core. A core that cannot be treated says why, and does not stop the others."""
    if options.words[1:] or options.given:
        raise InputError("give one FPCore file and no ranges or hypotheses: a core's box is its :pre")
    for value, what in ((options.tol, "the tolerance"), (options.rtol, "rtol")):
        if value is not None:
            as_tolerance(value, what)
    Budget(options.timeout)  # a bad option is refused once, and not for each core
    every = read_fpcore(sys.stdin.buffer if file == "-" else Path(file))
    cores = [core for core in every if options.name in (None, core.name, core.identifier or core.name)]
    if not cores:
        advice = suggestion(options.name, [core.name for core in every])
        raise InputError(f"{file} has no core named {options.name!r}{advice}")
    rows, codes = [], []
    with _working(options) as limits:
        for core in cores:
            try:
                found, problem, code = core.bound(options.tol, options.rtol, **limits), None, DONE
            except CerttmError as error:
                found, problem, code = error.partial, str(error), exit_code(error)
            rows.append({"name": core.name, "bound": found, "problem": problem})
            codes.append(code)
            if not options.json:
                _show(options, None, reports.core_line(core.name, found, problem, bool(options.tol or options.rtol)))
            if interrupted():
                codes.append(UNSETTLED)
                break
    if options.json:
        _show(options, rows)
    if DONE not in codes or (len(cores) > 1 and not options.json):
        print(f"{codes.count(DONE)} of {len(cores)} cores have their range", file=sys.stderr)
    return UNSETTLED if UNSETTLED in codes else min(codes)


def _prove(options: Namespace) -> int:
    with _working(options) as limits:
        verdict = prove(options.words[0], assignments(options.words[1:]), given=options.given, **limits)
    _show(options, verdict)
    if options.coq is not None and verdict.proved:
        write_whole(options.coq, to_coq(verdict, timeout=options.timeout).encode())
    elif options.coq is not None:
        print(f"certtm: {options.coq} is not written, since the claim is not proved", file=sys.stderr)
    return {"proved": DONE, "refuted": REFUTED, "unknown": UNSETTLED}[verdict.status]


def _integrate(options: Namespace) -> int:
    with _working(options) as limits:
        found = integrate(options.words[0], _box(options), options.tol, **limits)
    _show(options, found)
    return DONE


def _ode(options: Namespace) -> int:
    rhs: dict[str, str] = {}
    for match in filter(None, map(_EQUATION.fullmatch, options.words)):
        name, primes, formula = match.groups()
        if len(primes) > 1:
            raise InputError(f'write an equation of higher order as a system, such as "{name}\'=v" "v\'=..."')
        if name in rhs:
            raise InputError(f"{name} has two equations")
        if re.search(r"['\u2032\u2019]\s*=", formula):
            raise InputError("put each equation in double quotes of its own")
        rhs[name] = formula
    if not rhs:
        raise InputError('there is no equation; write one in double quotes, such as "y\'=-y"')
    values, times = assignments([word for word in options.words if not _EQUATION.fullmatch(word)]), _times(options)
    if "t" in values or "t" in rhs:
        raise InputError("t is the time, which runs --from one value --to another; give the variable another name")
    for name in values:
        if "(" in name:
            raise InputError(f"write the initial value as {name.partition('(')[0]}=..., and its time as --from")
    initial = {name: value for name, value in values.items() if name in rhs}
    parameters = {name: value for name, value in values.items() if name not in rhs}
    with _working(options, partial(_show_flow, times=times)) as limits:
        flow = solve_ivp(rhs, initial, (options.start, options.to), options.tol, parameters=parameters, **limits)
    _show_flow(options, flow, times)
    return DONE


def _show_flow(options: Namespace, flow: Flow, times: list[Expr]) -> None:
    """A flow that stopped early has the rows that it reached, and its picture."""
    table = [(time, flow(time)) for time in times if not _outside(time, *map(as_expr, flow.span))]
    stored = {"flow": flow, "table": [{"time": time, "state": state} for time, state in table]} if times else flow
    _show(options, stored, reports.flow_text(flow, table))
    if options.plot is not None:
        plot(flow, options.plot)


def _outside(time: Expr, start: Expr, end: Expr) -> bool:
    return time is not start and time is not end and bracket((time - start) * (time - end), 8)[0] > 0


def _times(options: Namespace) -> list[Expr]:
    start, end = as_constant(options.start, "--from"), as_constant(options.to, "--to")
    times = [as_constant(text, "a time") for text in split_at_commas(options.times)] if options.times else []
    for time in times:
        if _outside(time, start, end):
            raise InputError(f"the time {brief(time)} is not between --from {brief(start)} and --to {brief(end)}")
    if options.table is not None:
        steps = whole_number(options.table, "--table", 1, 100_000)
        times += [start, *(start + as_expr(k) / steps * (end - start) for k in range(1, steps)), end]
    return times


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "model": _model,
    "series": _series,
    "bound": _bound,
    "prove": _prove,
    "integrate": _integrate,
    "ode": _ode,
}

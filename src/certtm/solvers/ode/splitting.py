"""A box of initial values: march again more finely, or on smaller boxes, wherever the goal is missed."""

import math

import numpy as np
from flint import fmpq

from certtm.arith.box import Box
from certtm.solvers.ode.control import FLOAT_BITS
from certtm.solvers.ode.cover import MOST_BYTES, Cover, Part, marched
from certtm.solvers.ode.goals import Shortfall
from certtm.solvers.ode.march import Stop
from certtm.solvers.ode.trajectory import MOST_BITS, trajectory
from certtm.solvers.parallel import Workers

MOST_PIECES = 512  # unless there is a timeout
_DEEPEST = 24  # halvings of one side, after which a stalled piece is given up

Plan = list[tuple[Box, int]]  # the marches, each with its bits, that are to replace one; empty to keep it


def solve_box(cover: Cover, workers: Workers) -> None:
    """Fill the cover with marches that meet its goal, or raise."""
    bits = 20 if len(cover.box) < 4 else 18
    if cover.tol is not None:
        widest = max(hi - lo for lo, hi in cover.box.sides)
        bits = min(max(bits, (widest / cover.tol).ceil().bit_length() + 8), FLOAT_BITS)
    cover.parts = [marched(cover.task(cover.box, bits))]
    if cover.parts[0].run.exhausted:
        raise cover.failure(cover.parts[0])
    while True:
        _reach_the_end(cover, workers)
        lenient = all(part.bits >= FLOAT_BITS or part.run.saturated for part in cover.parts)
        plans = [_finer(cover, *pair) for pair in zip(cover.parts, cover.shortfalls(lenient), strict=True)]
        if not any(plans):
            return
        _carry_out(cover, plans, workers)


def _reach_the_end(cover: Cover, workers: Workers) -> None:
    """Refine the parts that stall, until none does or a single trajectory is found to stall too."""
    doomed, before = None, None
    while (worst := min(cover.parts, key=lambda part: part.reach)).run.failed:
        if doomed is None and (before is None or worst.reach <= before * fmpq(11, 10)):  # refining gains little
            doomed = _doomed(cover, worst)
        before = worst.reach
        # Even if the end is out of reach, the partial flow should get near the trouble.
        wanted = cover.length if doomed is None else doomed.reach * fmpq(19, 20)
        if doomed is not None and (worst.reach >= wanted or len(cover.parts) > 8 or doomed.run.exhausted):
            raise cover.failure(doomed)
        if min(_shares(worst.box, cover.box)) < 2.0**-_DEEPEST:
            raise cover.failure(doomed or worst)
        _carry_out(cover, [_further(cover, part) if part.reach < wanted else [] for part in cover.parts], workers)


def _doomed(cover: Cover, part: Part) -> Part | None:
    """A trajectory that stops soon after the part does, if the middle or one of a few extreme corners gives one."""
    box = part.box
    slopes = part.run.steps[-1].deviation[:, 0, 1 : len(box) + 1]
    signs = slopes[np.argsort(-np.abs(slopes).sum(axis=1))[:2]] > 0
    corners = [tuple(side[int(end)] for side, end in zip(box.sides, row, strict=True)) for row in (*signs, *~signs)]
    length = min(cover.length, max(2 * part.reach, cover.length / 2**30))
    probes = [trajectory(cover, Box.at(box.names, x), 48, length) for x in dict.fromkeys([*corners, box.midpoint()])]
    return min((probe for probe in probes if probe.run.stop is not Stop.END), key=lambda p: p.reach, default=None)


def _further(cover: Cover, part: Part) -> Plan:
    """For a part that stalled."""
    run = part.run
    if not run.saturated and run.steps[-1].degree > 1 and run.obstacle is None and part.bits < FLOAT_BITS:
        return [(part.box, min(part.bits + 10, FLOAT_BITS))]
    return [(box, part.bits) for box in _split(part, cover.box, 2 if 0 < 2 * part.reach < cover.length else 1)]


def _finer(cover: Cover, part: Part, miss: Shortfall) -> Plan:
    """For a part that reached the end."""
    if miss.of_set == math.inf:
        raise cover.exhausted("a box's enclosure is limited to about 12 digits of its width", "raise tol")
    if miss.of_value:
        bits = part.bits + math.ceil(miss.of_value) + 16
        if bits > MOST_BITS:
            raise cover.exhausted(f"the solution needs more than the limit of {MOST_BITS:,} bits", "raise tol")
        # An error that comes from the size of the set, through the Jacobian, does not yield to bits.
        if not part.run.saturated or part.bits < FLOAT_BITS:
            return [(part.box, bits)]
    elif miss.of_set and not part.run.saturated and part.bits < FLOAT_BITS:
        return [(part.box, min(part.bits + math.ceil(miss.of_set) + 3, FLOAT_BITS))]
    bits = part.bits + (math.ceil(miss.of_value) if part.bits >= FLOAT_BITS else 2)
    return [(box, bits) for box in _split(part, cover.box, 1)] if any(miss) else []


def _split(part: Part, whole: Box, times: int) -> list[Box]:
    """Halve where that most reduces the terms of high degree; with no such terms to go by, take turns."""
    boxes, scores = [part.box], np.array(part.run.strain if any(part.run.strain) else _shares(part.box, whole))
    for _ in range(times):
        axis = int(scores.argmax())
        scores[axis] /= 3
        boxes = [half for box in boxes for half in _halves(box, axis)]
    return boxes


def _halves(box: Box, axis: int) -> tuple[Box, Box]:
    lo, hi = box.sides[axis]
    return box.with_side(axis, lo, (lo + hi) / 2), box.with_side(axis, (lo + hi) / 2, hi)


def _shares(box: Box, whole: Box) -> list[float]:
    return [float((hi - lo) / (b - a)) for (lo, hi), (a, b) in zip(box.sides, whole.sides, strict=True)]


def _carry_out(cover: Cover, plans: list[Plan], workers: Workers) -> None:
    """Replace each part whose plan is completed. If time or memory runs out first, raise with what there is."""
    if cover.limited and sum(len(plan) or 1 for plan in plans) > MOST_PIECES:
        advice = "shrink the box, shorten the span, or give a timeout, which lifts this limit"
        raise cover.exhausted(f"{MOST_PIECES} pieces are not enough", advice)
    marches = [each for plan in plans for each in plan]
    kept = sum(part.run.size / (2 if plan else 1) for part, plan in zip(cover.parts, plans, strict=True))
    tasks = [cover.task(box, bits, room=max(MOST_BYTES - kept, 0) / len(marches)) for box, bits in marches]
    done: dict[int, Part] = {}
    exhausted = None
    for position, part in workers.completed(marched, tasks):
        if part.run.exhausted:
            exhausted = part
            break
        done[position] = part
        cover.budget.report(len(done) / len(tasks), f"refining {len(tasks)} pieces")
    parts, start = [], 0
    for part, plan in zip(cover.parts, plans, strict=True):
        positions = range(start, start := start + len(plan))
        parts += [done[at] for at in positions] if plan and all(at in done for at in positions) else [part]
    cover.parts = parts
    if len(done) < len(tasks):
        raise cover.failure(exhausted) if exhausted else cover.budget.error(cover.flow(), cover.progress())

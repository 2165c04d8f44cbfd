"""A single trajectory: march again with more bits until the end is reached, and reached accurately."""

import math

from flint import fmpq

from certtm.arith.box import Box
from certtm.arith.precision import precision
from certtm.solvers.ode.control import log2
from certtm.solvers.ode.cover import Cover, Part, marched
from certtm.solvers.ode.goals import POINT_BITS
from certtm.solvers.ode.march import Stop
from certtm.solvers.ode.step import Step

MOST_BITS = 2**14
_MOST_ATTEMPTS = 6
_SPARE_BITS = 32  # for errors to grow; they cost less than a second march
_TOO_MANY = f"the solution needs more than the limit of {MOST_BITS:,} bits"


def solve_point(cover: Cover) -> None:
    """Fill the cover with one march that meets its goal, or raise."""
    size = max(abs(end) for side in cover.problem.initial.outer(64).sides for end in side) or 1
    digits = POINT_BITS if cover.tol is None else (size / cover.tol).ceil().bit_length()
    # If many bits are needed, a quick march comes first: it may fail, and it measures how errors grow.
    bits = digits + _SPARE_BITS if digits < 224 else 80
    for attempt in range(_MOST_ATTEMPTS):
        part = trajectory(cover, cover.box, bits, cover.length)
        if part.run.stop is not Stop.END:
            raise cover.failure(part)
        miss = cover.shortfalls()[0].of_value
        if miss == 0:
            return
        # A march can be more accurate than its bits by luck, so each further attempt adds more to spare.
        bits = max(part.bits + math.ceil(miss * 1.02), digits) + (_SPARE_BITS << attempt)
        if bits > MOST_BITS:
            raise cover.exhausted(_TOO_MANY, "raise tol")
    raise cover.exhausted("more bits do not help", "raise tol")


def trajectory(cover: Cover, point: Box, bits: int, length: fmpq) -> Part:
    """The march from a point of the cover's box, with more bits for as long as they take it further."""
    before = None
    while True:
        part = marched(cover.task(point, bits, length))
        if not cover.box and all(part.reach >= other.reach for other in cover.parts):
            cover.parts = [part]
        if not part.run.failed:
            return part
        if part.reach == 0:  # the start may only be close to a singularity
            if bits > 400:
                return part
            bits *= 3
        elif _is_accurate(part.run.steps[-1]) or (before is not None and part.reach <= before + before / 2**20):
            return part
        else:  # digits are lost at about a steady rate
            bits = math.ceil(bits * float(min(length / part.reach, fmpq(4)))) + 2 * _SPARE_BITS
        if bits > MOST_BITS:
            raise cover.exhausted(_TOO_MANY, "shorten the span")
        before = part.reach


def _is_accurate(step: Step) -> bool:
    """Whether the errors are too small, beside the step's motion, to have stopped a trajectory."""
    with precision(64):
        pairs = zip(step.error, step.centre, strict=True)
        return all(log2(error) <= log2(centre[1]) - 20 for error, centre in pairs if centre.length() > 1)

"""Gauss-Legendre quadrature on a box, with the error bounded on Bernstein ellipses (Petras; Johansson).

If |f| <= M inside the ellipse with foci ±1 and semi-axes that sum to ρ, its Chebyshev coefficients are at most
2M/ρᵏ. A rule of n >= 2 nodes is exact on Tₖ for odd k and for k < 2n, and errs by at most 32/15 on the others. So
it errs on f by at most (64/15)·M/(ρ²ⁿ·(1 - ρ⁻²)). The weights are positive, so the errors of a product of rules
add up, each with its own variable complex and the others real.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from flint import acb, arb

from certtm.arith.balls import ONE, UNIT, ZERO, binary_exponent
from certtm.arith.box import Box
from certtm.arith.precision import precision, working_precision
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.tape import Tape

_ELLIPSES = (2, 3, 5, 10, 32, 256, 2**16, 2**40)
_CHUNK = 20_000  # points that are evaluated at once
_MOST_POINTS = 2_000_000


@dataclass(frozen=True)
class Axis:
    """How many nodes one variable gets, from which ellipse, and what that can cost the mean of f."""

    nodes: int
    ellipse: int
    error: arb


def plan(tape: Tape, box: Box, error: arb, effort: Effort) -> list[Axis | None]:
    """For each variable, the fewest nodes that give the mean of f within `error`; None if no ellipse was found."""
    centres, radii = _centres_and_radii(box)
    real = [acb(centre + UNIT * radius) for centre, radius in zip(centres, radii, strict=True)]
    allowed = binary_exponent(error / len(real)) - 1
    axes: list[Axis | None] = []
    for axis, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
        best: tuple[int, int, arb] | None = None
        for rho in _ELLIPSES:
            major, minor, factor = _ellipse(rho)
            effort.spend(10 + 2 * tape.length)
            bound = tape.modulus([*real[:axis], acb(centre + major * radius, minor * radius), *real[axis + 1 :]])
            if bound is None:
                break
            excess = max(0, min(binary_exponent(bound * factor) - allowed, 2**40))
            nodes = max(2, _rounded_up(math.ceil(excess / (2 * math.log2(rho))), 4 if len(real) > 1 else 2))
            if best is not None and nodes > best[0]:
                break
            best = nodes, rho, bound * factor
            if nodes == 2:
                break
        axes.append(best and Axis(best[0], best[1], best[2] / arb(best[1]) ** (2 * best[0])))
    return axes


def affordable(axes: Sequence[Axis], depth: int) -> bool:
    """Whether to apply a plan, rather than to split a box that has been split `depth` times."""
    points = math.prod(axis.nodes for axis in axes)
    # In several variables a narrow ellipse means a singularity nearby, and halves would need far fewer points.
    cramped = any(axis.ellipse == _ELLIPSES[0] and axis.nodes > 8 for axis in axes)
    # A rule costs n² to compute, which a long one repays only over many cells.
    most = max(128 if depth < 6 or working_precision() > 256 else 512, min(working_precision() // 8, 4096))
    return max(axis.nodes for axis in axes) <= most and points <= (_CHUNK if cramped else _MOST_POINTS)


def mean(tape: Tape, box: Box, axes: Sequence[Axis], effort: Effort) -> arb:
    """A ball that holds the mean of f on the box, on which f must be defined."""
    rules = [_rule(axis.nodes, _rounded_up(working_precision(), 2)) for axis in axes]
    grid = [nodes * radius + centre for (nodes, _), centre, radius in zip(rules, *_centres_and_radii(box), strict=True)]
    total = _weighted_sum(tape, [], grid, [weights for _, weights in rules], effort)
    return total + UNIT * sum((axis.error for axis in axes), ZERO)


def _weighted_sum(tape: Tape, fixed: list[arb], grid: list[Any], weights: list[Any], effort: Effort) -> arb:
    points = math.prod(map(len, grid))
    if points > _CHUNK:
        layers = (_weighted_sum(tape, [*fixed, x], grid[1:], weights[1:], effort) for x in grid[0])
        return sum(map(arb.__mul__, layers, weights[0]), ZERO)
    effort.spend(points * tape.length * (1 + working_precision() / 256) / 6)
    # By broadcasting, a subterm is evaluated only along the variables that it has.
    spread = [nodes.reshape(-1, *[1] * (len(grid) - axis - 1)) for axis, nodes in enumerate(grid)]
    values: Any = np.broadcast_to(np.asarray(tape.values(fixed + spread), object), tuple(map(len, grid)))
    for row in reversed(weights):
        values = values.dot(row)
    return arb(values)


def _centres_and_radii(box: Box) -> tuple[list[arb], list[arb]]:
    return [arb(centre) for centre in box.midpoint()], [arb((hi - lo) / 2) for lo, hi in box.sides]


@lru_cache(maxsize=len(_ELLIPSES))
def _ellipse(rho: int) -> tuple[arb, arb, arb]:
    """The ranges of its real and imaginary parts, and the constant in the error of a mean."""
    with precision(64):
        inverse = ONE / rho
        return UNIT * (rho + inverse) / 2, UNIT * (rho - inverse) / 2, 32 / (15 * (1 - inverse * inverse))


def _rounded_up(count: int, figures: int) -> int:
    """To so many binary figures, so that few rules are ever computed."""
    step = 1 << max(0, count.bit_length() - figures)
    return -(-count // step) * step


@lru_cache(maxsize=256)
def _rule(count: int, bits: int) -> tuple[Any, Any]:
    """The nodes on [-1, 1], and weights that sum to 1."""
    with precision(bits):
        half = [arb.legendre_p_root(count, k, weight=True) for k in range((count + 1) // 2)]
        pairs = half + [(-node, weight) for node, weight in half[: count // 2]]
        return np.array([node for node, _ in pairs], object), np.array([weight / 2 for _, weight in pairs], object)

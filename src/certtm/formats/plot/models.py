"""A Taylor model: a curve in its tube or a surface, and beside it the error alone."""

from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq

from certtm.arith.box import Box
from certtm.arith.errors import DomainError, InputError
from certtm.arith.interval import Interval, around
from certtm.arith.precision import precision
from certtm.expr.differentiation import without_derivatives
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr
from certtm.expr.reading import as_formula
from certtm.formats.plot.scales import BAND, CURVE, TRUTH, Scale
from certtm.models.taylor_model import TaylorModel


class _Sample(NamedTuple):
    point: list[arb]
    value: arb  # of the polynomial
    tube: Interval
    error: Interval
    true_error: arb | None


def draw_model(figure: Any, model: TaylorModel, f: Any) -> None:
    box = model.box
    axes = [axis for axis, (lo, hi) in enumerate(box.sides) if lo < hi] or [0]
    if len(axes) > 2:
        raise InputError(f"a model in {len(axes)} variables has no picture; restrict all but two to points")
    formula = None if f is None else without_derivatives(as_formula(f, box.names))
    steps = 240 if len(axes) == 1 else 30
    grids = [[lo + (hi - lo) * fmpq(k, steps) for k in range(steps + 1 if lo < hi else 1)] for lo, hi in box.sides]
    bits = model._parts()["precision"]
    samples = [_sample(model, formula, Box.at(box.names, point), bits) for point in product(*grids)]
    figure.suptitle(f"Taylor model of order {model.order}")
    scales = [Scale(sample.point[axis] for sample in samples) for axis in axes]
    places = [scale(sample.point[axis] for sample in samples) for scale, axis in zip(scales, axes, strict=True)]
    labels = [scale.label(box.names[axis]) for scale, axis in zip(scales, axes, strict=True)]
    if len(axes) == 1:
        _draw_curve(figure, samples, places[0], labels[0])
    else:
        _draw_surface(figure, samples, [place.reshape(steps + 1, -1) for place in places], labels, model)


def _sample(model: TaylorModel, formula: Expr | None, point: Box, bits: int) -> _Sample:
    tube = model(**point)
    with precision(bits):
        value, true_error = (tube.midpoint - model.remainder.midpoint).mid(), None
        if formula is not None and formula.elementary:
            with suppress(DomainError):  # at a removable 0/0
                true_error = (enclose(formula, point.intervals()).midpoint - value).mid()
        return _Sample([arb(x).mid() for x in point.midpoint()], value, tube, tube - around(value), true_error)


def _draw_curve(figure: Any, samples: list[_Sample], x: Any, label: str) -> None:
    whole, alone = figure.subplots(1, 2)
    heights = Scale(end for sample in samples for end in (*sample.tube, sample.value))
    whole.fill_between(x, *map(heights, zip(*(s.tube for s in samples), strict=True)), color=BAND, label="enclosure")
    whole.plot(x, heights(sample.value for sample in samples), color=CURVE, label="polynomial")
    whole.set(xlabel=label, ylabel=heights.label("f"), title="The polynomial in its tube")
    errors = Scale(end for sample in samples for end in sample.error)
    alone.fill_between(x, *map(errors, zip(*(s.error for s in samples), strict=True)), color=BAND, label="proven")
    known = [sample.true_error is not None for sample in samples]
    if any(known):
        alone.plot(
            x[known], errors(s.true_error for s in samples if s.true_error is not None), color=TRUTH, label="true"
        )
    alone.set(xlabel=label, ylabel=errors.label("f − polynomial"), title="The error alone")
    for axes in (whole, alone):
        axes.legend()
        axes.margins(x=0)


def _draw_surface(figure: Any, samples: list[_Sample], grid: list[Any], labels: list[str], model: TaylorModel) -> None:
    surface, alone = figure.add_subplot(1, 2, 1, projection="3d"), figure.add_subplot(1, 2, 2)
    heights = Scale(sample.value for sample in samples)
    surface.plot_surface(*grid, heights(sample.value for sample in samples).reshape(grid[0].shape), cmap="viridis")
    surface.set(xlabel=labels[0], ylabel=labels[1], zlabel=heights.label("f"), title="The polynomial")
    true = any(sample.true_error is not None for sample in samples)
    sizes = [(s.true_error or arb(0)) if true else s.error.magnitude for s in samples]
    errors = Scale([arb(0), *sizes])
    shades = errors(sizes).reshape(grid[0].shape)
    top = np.abs(shades).max() or 1
    style = {"cmap": "RdBu_r", "vmin": -top} if true else {"cmap": "Blues", "vmin": 0}
    mesh = alone.pcolormesh(*grid, shades, vmax=top, shading="gouraud", **style)
    figure.colorbar(mesh, ax=alone, label=errors.label("f − polynomial" if true else "bound on |f − polynomial|"))
    proven = f"remainder {model.remainder:.3}" if not model.remainder.magnitude.is_zero() else "pinched at the centre"
    alone.set(xlabel=labels[0], ylabel=labels[1], title=f"The error alone: {proven}")

"""A flowpipe, in time and in the phase plane."""

from importlib import import_module
from typing import Any

import numpy as np

from certtm.arith.errors import InputError
from certtm.expr.reading import as_name
from certtm.formats.plot.scales import BAND, CURVE, Scale
from certtm.solvers.ode import Flow

_MOST_ROWS = 8


def draw_flow(figure: Any, flow: Flow, variables: Any) -> None:
    chosen = variables.replace(",", " ").split() if isinstance(variables, str) else variables
    names = list(flow.names[:_MOST_ROWS] if chosen is None else map(as_name, chosen))
    if not names or not set(names) <= set(flow.names):
        raise InputError(f"the variables to draw must be among {', '.join(flow.names)}")
    affordable = max(200, 12_000 // (flow.pieces * len(flow.names)))
    slices = flow.slices(min(affordable, max(1000, 60 * flow.steps // flow.pieces)))
    columns = {name: [each.state[name] for each in slices] for name in names}
    scales = {name: Scale(end for side in sides for end in side) for name, sides in columns.items()}
    ends = {name: [scales[name](part) for part in zip(*sides, strict=True)] for name, sides in columns.items()}
    clock = Scale(end for each in slices for end in each.time)
    times = [clock(part) for part in zip(*(each.time for each in slices), strict=True)]

    figure.set_figheight(max(4, 1.1 * len(names)))
    grid = figure.add_gridspec(len(names), 1 + (len(names) > 1))
    for row, name in enumerate(names):
        axes = figure.add_subplot(grid[row, 0])
        _draw_boxes(axes, times, ends[name])
        axes.set(
            ylabel=scales[name].label(name), xlabel=clock.label(flow.time), title="The flowpipe in time" * (row == 0)
        )
        if row < len(names) - 1:
            axes.set(xlabel="")
            axes.tick_params(labelbottom=False)
    if len(names) > 1:
        axes, (x, y) = figure.add_subplot(grid[:, 1]), names[:2]
        _draw_boxes(axes, ends[x], ends[y])
        axes.set(xlabel=scales[x].label(x), ylabel=scales[y].label(y), title="The phase plane")


def _draw_boxes(axes: Any, xs: list[Any], ys: list[Any]) -> None:
    corners = np.array([[xs[i], ys[j]] for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]).transpose(2, 0, 1)
    boxes = import_module("matplotlib.collections").PolyCollection
    # Outlines first and fills over them, so that only the pipe's own edge shows.
    axes.add_collection(boxes(corners, facecolors=CURVE, edgecolors=CURVE, linewidths=1.4))
    axes.add_collection(boxes(corners, facecolors=BAND, edgecolors=BAND, linewidths=0.2))
    axes.autoscale_view()

"""Pictures of models and flows. They are drawn in floats, and are no part of a proof."""

import io
import os
from importlib import import_module
from pathlib import Path
from typing import Any

from certtm.arith.errors import InputError
from certtm.formats.files import check_writable, write_whole
from certtm.formats.plot.flows import draw_flow
from certtm.formats.plot.models import draw_model
from certtm.models.taylor_model import TaylorModel
from certtm.solvers.ode import Flow

_FORMATS = ("png", "svg", "pdf")


def plot(result: Any, file: str | os.PathLike[str] | None = None, *, f: Any = None, variables: Any = None) -> Any:
    """A matplotlib figure of a Taylor model or a flow: written to `file` if one is given, else left to pyplot.

    A model is drawn with its error; give its formula `f` to see the true error too. A flow is drawn in time and
    in the phase plane; `variables` picks which, and the first two make the plane.
    """
    if not isinstance(result, TaylorModel | Flow):
        raise InputError(f"plot draws a Taylor model or a flow, not {type(result).__name__}")
    if (variables if isinstance(result, TaylorModel) else f) is not None:
        raise InputError("f= is for a model, and variables= is for a flow")
    kind = None if file is None else picture_format(file)
    matplotlib = _imported("matplotlib")
    # Names come from users, so no label is read as mathematics or handed to TeX.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}):
        make = _imported("matplotlib.pyplot").figure if file is None else _imported("matplotlib.figure").Figure
        figure = make(figsize=(10, 4), layout="constrained")
        if isinstance(result, TaylorModel):
            draw_model(figure, result, f)
        else:
            draw_flow(figure, result, variables)
        if file is not None:
            picture = io.BytesIO()
            figure.savefig(picture, format=kind, dpi=110)
            write_whole(file, picture.getvalue())
    return figure


def picture_format(file: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for. It refuses at once what could not be drawn or written."""
    if not isinstance(file, str | os.PathLike) or Path(file).suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"a picture's file name must end in .png, .svg or .pdf, but it is {file!s:.60}")
    check_writable(file)
    _imported("matplotlib")
    return Path(file).suffix.lower()[1:]


def _imported(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError("plots need matplotlib; install certtm with its plot extra") from None

"""Bringing numbers of any size and closeness into the reach of floats."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from certtm.arith.balls import ZERO, binary_exponent
from certtm.arith.digits import rounded_text
from certtm.arith.precision import precision

CURVE, BAND, TRUTH = "#1f4e8c", "#8fb8e6", "#c8401e"


class Scale:
    """An axis for some exact points. It shows (value - offset)/10^tens where plain floats would not do."""

    def __init__(self, points: Iterable[arb]) -> None:
        points = list(points)
        lo, hi = min(points), max(points)
        self._bits = max(lo.bits(), hi.bits()) + 64
        self._offset, self._shift, self._tens = ZERO, "", 0
        with precision(self._bits):
            size = max(lo.abs_upper(), hi.abs_upper())
            if hi > lo and (hi - lo) * 10**9 < size:
                digits = (binary_exponent(size) - binary_exponent(hi - lo)) * 3 // 10
                text = rounded_text(lo, digits, 0)
                self._offset = arb(text)
                text = text if len(text) <= 24 else f"{text[:12]}…{text[-8:]}"  # or the label runs off the picture
                self._shift = f" + {text[1:]}" if text[0] == "-" else f" − {text}"
                size = max((lo - self._offset).abs_upper(), (hi - self._offset).abs_upper())
            if not size.is_zero() and abs(binary_exponent(size)) > 16:
                self._tens = int((size.log() / arb.const_log10()).mid().floor().fmpz())

    def __call__(self, points: Iterable[arb]) -> NDArray[Any]:
        with precision(self._bits):
            factor = arb(10) ** -self._tens
            return np.array([float((point - self._offset) * factor) for point in points])

    def label(self, name: str) -> str:
        return name + self._shift + (f", in units of 1e{self._tens}" if self._tens else "")

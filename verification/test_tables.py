"""certtm is at least as sharp as the published tables, and no sharper than the truth."""

import mpmath
import pytest

from verification import tables


@pytest.mark.parametrize("row", tables.BASIC + tables.COMPOSITE, ids=lambda row: row[0])
def test_martin_dorel(row):
    ours, attained = tables.martin_dorel(*row[:4])
    assert attained <= ours <= min(mpmath.ldexp(*row[4]), attained) * 1.001


def test_makino_and_berz():
    assert all(0.4 < ratio < 1 for *_, ratio in tables.remainder_rows())
    for method, ours, published in tables.width_rows():
        assert tables.EXACT_WIDTH <= ours <= (published or 0.152) + 1e-8, method

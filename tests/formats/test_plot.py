import math

import numpy as np
import pytest

import certtm as ct

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")


def test_a_model_is_drawn_with_its_true_error_inside_the_proven_one(tmp_path):
    tm = ct.model("sin(x)/x", {"x": (-2, 2)}, order=3)
    whole, alone = ct.plot(tm, tmp_path / "model.png", f="sin(x)/x").axes
    x, y = whole.lines[0].get_data()
    assert np.allclose(y, 1 - x**2 / 6)
    assert alone.lines[0].get_ydata().max() == pytest.approx(math.sin(2) / 2 - 1 / 3)
    assert alone.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(tm.remainder.floats()[1])
    assert (tmp_path / "model.png").read_bytes().startswith(b"\x89PNG")


def test_values_beyond_floats_are_shifted_and_scaled(tmp_path):
    whole, alone = ct.plot(ct.model("exp(x)", {"x": (1000, "1000 + 1e-30")}, order=12), tmp_path / "a.svg").axes
    assert whole.get_xlabel().startswith("x − 1000, in units of 1e-3") and "1e30" in alone.get_ylabel()
    assert np.ptp(whole.lines[0].get_ydata()) > 0.1


def test_two_variables_give_a_surface_and_three_are_refused():
    box = {"x": (0, 1), "y": (0, 1), "z": (1, 1)}
    assert ct.plot(ct.model("exp(x*y*z)", box, order=2)).axes[0].name == "3d"
    with pytest.raises(ct.InputError, match="restrict"):
        ct.plot(ct.model("x*y*z", box | {"z": (0, 1)}, order=2))


def test_a_flow_is_drawn_in_time_and_in_the_plane_with_inert_names(tmp_path):
    flow = ct.solve_ivp({"_x_1_2": "v", "v": "-_x_1_2"}, {"_x_1_2": (0.9, 1), "v": 0}, (0, 7))
    with matplotlib.rc_context({"text.usetex": True}):
        *_, plane = ct.plot(flow, tmp_path / "flow.pdf").axes
    radii = np.hypot(*np.concatenate([path.vertices for path in plane.collections[0].get_paths()]).T)
    assert 0.85 < radii.min() <= 0.9 and 1 <= radii.max() < 1.05
    label = plane.xaxis.label
    assert label.get_text() == "_x_1_2" and not label.get_usetex() and not label.get_parse_math()
    with pytest.raises(ct.InputError, match="among"):
        ct.plot(flow, variables="w")


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ct.InputError, match="model or a flow"):
        ct.plot("sin(x)")


def test_a_long_shift_leaves_room_for_its_label(tmp_path):
    whole, _ = ct.plot(ct.model("x", {"x": ("1/3", "1/3 + 1e-60")}, order=1), tmp_path / "a.svg").axes
    assert whole.get_xlabel().startswith("x − 0.333") and len(whole.get_xlabel()) < 50

import hashlib
import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.formats.files import write_whole
from tests.audit import audit
from tests.oracle import assert_encloses

SAMPLE = Path(__file__).with_name("samples") / "version-1.json"


def results():
    return {
        "plain": [None, True, 7, "text", Fraction(-1, 3), arb(1, 0.3)],
        "interval": ct.exp(ct.Interval("-1e12", "pi")),
        "formula": ct.parse("fixpoint(u = between(1, 2) + integral(derivative(u, y), x, 1/3))*x^pi - gamma'(x)^2"),
        "claim": ct.variable("x") < 1,
        "series": ct.series("1/sin(x)", at={"x": "pi"}, prec=80),
        "model": ct.model("exp(x)*cos(y)", {"y": ("0.1", 1), "x": (0, 1)}, order=2),
        "pinched": ct.model("exp(x)", {"x": (-1, 1)}, order=3, errors=ct.ZeroCentred()),
        "bound": ct.bound("sin(x) + y", {"x": (0, "pi"), "y": (0, 1)}, given="y <= 0.5"),
        "verdicts": [ct.prove(claim, {"x": (0, 1)}) for claim in ("sin(x) <= x", "x^2 < x")],
        "flow": ct.solve_ivp({"x": "-k*x"}, {"x": (1, 2)}, (0, "1/8"), parameters={"k": 2}),
    }


def signed(document):
    text = json.dumps(document["result"], sort_keys=True, separators=(",", ":"))
    return json.dumps(document | {"sha256": hashlib.sha256(text.encode()).hexdigest()})


def test_the_round_trip_loses_nothing():
    original = results()
    text = ct.dumps(original)
    copy = ct.loads(text)
    assert ct.dumps(copy) == text and repr(copy) == repr(original)
    assert all(copy[kind] == original[kind] for kind in ("interval", "claim", "bound", "verdicts"))
    assert copy["model"].error == original["model"].error
    assert copy["flow"]("0.1") == original["flow"]("0.1")


def test_the_stored_sample_of_version_1_opens_whole():
    stored = ct.loads(SAMPLE.read_bytes())
    assert json.loads(ct.dumps(stored))["result"] == json.loads(SAMPLE.read_text())["result"]
    assert_encloses(stored["interval"], "exp(3)", 23.15)
    assert_encloses(stored["series"][-1], -1, 1e-20)
    assert audit(stored["model"], "exp(x)*cos(y)")[0] < 0.3 and audit(stored["pinched"], "exp(x)")[0] < 0.2
    assert_encloses(stored["bound"].maximum, 1.5, 2e-6)
    assert [verdict.status for verdict in stored["verdicts"]] == ["proved", "refuted"]
    assert_encloses(stored["flow"]("0.1")["x"], "2*exp(-0.2)", 0.82)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_layout_and_encoding_do_not_matter(encoding):
    text = ct.dumps(ct.Interval(1, 2), indent=2).replace("\n", "\r\n")
    assert ct.loads(text.encode(encoding)) == ct.Interval(1, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "upgrade"),
        ("0x1p+1", "0x1p+0", "checksum"),
        ("}", "", "damaged"),
        ("certtm", "x", "not a"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(old, new, message):
    with pytest.raises(ct.InputError, match=message):
        ct.loads(ct.dumps(ct.Interval(1, 2)).replace(old, new))


@pytest.mark.parametrize("text", ["", "[]", "[" * 100_000, b"\xff\xfe\x00", None, '{"format": "certtm"}'], ids=range(6))
def test_what_is_not_a_result_is_refused(text):
    with pytest.raises(ct.InputError):
        ct.loads(text)


@settings(max_examples=300)
@given(st.data())
def test_any_wrong_field_under_a_right_checksum_gives_only_an_input_error(data):
    document = json.loads(SAMPLE.read_text())
    items = document["result"]["items"]
    kind = data.draw(st.sampled_from(sorted(items)))
    document["result"], place, key = [items[kind]], document, "result"
    while isinstance(place[key], dict | list) and place[key] and data.draw(st.integers(0, 9)):
        place = place[key]
        key = data.draw(st.sampled_from(sorted(place) if isinstance(place, dict) else range(len(place))))
    place[key] = data.draw(st.sampled_from([None, -1, 10**30, 0.5, "", "1/0", "-9", "0x1p+99999999999", [], {}, [[]]]))
    try:
        copy = ct.loads(signed(document))
    except ct.InputError as error:
        assert "\n" not in str(error)
    else:
        assert ct.dumps(ct.loads(ct.dumps(copy))) == ct.dumps(copy)


@pytest.mark.parametrize("value", [0.5, object(), {1: 2}, arb("nan")])
def test_what_is_not_a_result_is_not_stored(value):
    with pytest.raises(ct.InputError):
        ct.dumps(value)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "result").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ct.InputError, match="No space"):
        write_whole(tmp_path / "result", b"new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result", "old")]


def test_whole_numbers_of_any_type_are_stored_up_to_a_limit():
    assert ct.loads(ct.dumps([np.int64(3), 10**3900])) == [3, 10**3900]
    for vast in (10**5000, arb((1, 10**4100)), ct.exp(ct.Interval("1e5000"))):
        with pytest.raises(ct.InputError, match="cannot be stored"):
            ct.dumps(vast)


def test_one_unknown_constant_is_never_stored_as_two():
    c, x, box = ct.parse("between(1, 5)"), ct.variable("x"), {"x": (0, 1)}
    verdict = ct.prove(c - x <= c, box)  # false for two constants
    assert verdict.proved
    for result in (verdict, x**c <= c, ct.bound(c * x, box, given=x <= c)):
        with pytest.raises(ct.InputError, match="one constant"):
            ct.dumps(result)
    assert ct.loads(ct.dumps(ct.prove("-1 <= between(1, 5)*x <= 6", box))).proved

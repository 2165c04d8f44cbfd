from fractions import Fraction

import pytest

import certtm as ct
from certtm.arith.errors import Undecided
from certtm.series.engine import Engine, Request, untie

U = Request("u", 0)


class Radii:
    def inflate(self, error):
        return error * Fraction(9, 8)

    def inside(self, error, guess):
        return error < guess

    def meet(self, first, second):
        return min(first, second)


def engine(equation, first=Fraction(1, 100), **options):
    return Engine(equation, lambda request: first, Radii(), **options)


def linear(gain, constant=1):
    def equation(request):
        return constant + gain * (yield from untie("u"))

    return equation


def test_an_accepted_error_is_above_the_fixed_point_and_narrowing_nears_it():
    wide, narrow = (engine(linear(Fraction(1, 2)), narrowings=n).solve(U) for n in (0, 10))
    assert 2 < narrow < 2.001 < wide


def test_a_loop_that_expands_or_only_keeps_its_guess_is_refused():
    for equation in (linear(2), linear(1, constant=0)):
        with pytest.raises(ct.FixpointError):
            engine(equation).solve(U)


def test_dependent_orders_are_found_verified_together_and_remembered():
    calls = []

    def equation(request):
        calls.append(request)
        return 1 + (yield from untie("u", (request.alpha + 1) % 3)) / 4

    def total():
        return (yield from untie("u", 1)) + (yield from untie("u", 2))

    ring = engine(equation)
    ring.solve(U)
    assert [ring.proved[Request("u", k)] >= Fraction(4, 3) for k in range(3)] == [True] * 3
    calls.clear()
    assert ring.tie(total()) < 2.7 and not calls


def test_nothing_is_accepted_while_one_member_of_the_system_fails():
    def equation(request):
        other = yield from untie("v")
        return 0 * other if request.unknown == "u" else 2 * other

    system = engine(equation)
    with pytest.raises(ct.FixpointError):
        system.solve(U)
    assert not system.proved


def test_narrowing_does_not_lean_on_a_new_guess():
    def equation(request):
        if (yield from untie("u")) > 1:
            return Fraction(1)
        return (yield from untie("v")) - 2

    assert engine(equation, first=Fraction(2)).solve(U) == 1


def test_a_guess_that_leaves_a_domain_is_a_fixpoint_error():
    def equation(request):
        yield from untie("u")
        raise Undecided("log")

    with pytest.raises(ct.FixpointError, match="log"):
        engine(equation).solve(U)

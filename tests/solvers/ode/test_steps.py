"""Steps are theorems even when they are made badly: with few bits and a low degree, the remainders carry the proof."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, arb_poly, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from certtm.arith.budget import Budget
from certtm.arith.precision import precision
from certtm.models import monomials
from certtm.solvers.ode import control
from certtm.solvers.ode.convolution import convolution
from certtm.solvers.ode.march import Task, _compacted, march
from certtm.solvers.ode.pieces import Window
from certtm.solvers.ode.problem import read_problem
from certtm.solvers.ode.step import Step, Trial
from certtm.solvers.ode.stepper import Stepper
from certtm.solvers.ode.tube import Truncation, Tube
from certtm.solvers.ode.variation import Variation
from certtm.solvers.ode.zonotope import Zonotope
from tests.oracle import real


def shear(x, y, t):
    """Rotation at the rate x² + y²."""
    z = mpmath.mpc(x, y) * mpmath.expj((x * x + y * y) * t)
    return z.real, z.imag


SYSTEMS = {
    "shear": ({"x": "-y*(x^2+y^2)", "y": "x*(x^2+y^2)"}, shear),
    "growth": ({"x": "x^2/4", "y": "x*y/4"}, lambda x, y, t: (x / (1 - x * t / 4), y / (1 - x * t / 4))),
    "functions": (
        {"x": "exp(-x)", "y": "cos(t)*sqrt(y)"},
        lambda x, y, t: (mpmath.log(mpmath.exp(x) + t), (mpmath.sqrt(y) + mpmath.sin(t) / 2) ** 2),
    ),
    "saddle": (
        {"x": "y", "y": "x"},
        lambda x, y, t: (x * mpmath.cosh(t) + y * mpmath.sinh(t), x * mpmath.sinh(t) + y * mpmath.cosh(t)),
    ),
}


def worst_share(steps, solution, u):
    """The largest true error of the steps, as a share of the error that they claim."""
    shares = []
    for step in steps:
        terms = np.prod(np.array(u) ** monomials.exponents(len(u), step.degree), axis=1).tolist() if u else [1]
        for s, errors in (0.5, step.error), (1, step.error), (1, step.final_error):
            true = solution(real(step.start) + s * real(step.length))
            for centre, deviation, error, x in zip(step.centre, step.deviation, errors, true, strict=True):
                rows = [mpmath.fdot(row.tolist(), terms) for row in deviation]
                value = mpmath.polyval([*map(real, centre.coeffs())][::-1] or [0], s) + mpmath.polyval(rows[::-1], s)
                shares.append(abs(value - x) / (real(error) + mpmath.mpf(2) ** -180))
    return max(shares)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize(("half", "degree", "bits"), [(0, 0, 6), (1 / 64, 1, 30), (1 / 16, 2, 30), (1 / 16, 4, 4)])
def test_coarse_marches_hold_single_trajectories(name, half, degree, bits, monkeypatch):
    monkeypatch.setattr(control, "highest_degree", lambda _: degree)
    rhs, solution = SYSTEMS[name]
    problem = read_problem(rhs, {"x": (1 - half, 1 + half), "y": (0.75 - half, 0.75 + half)}, (0, 2), None, "t")
    steps = march(Task(problem, problem.box(), problem.length(), bits, 0, 60, 1000, 10**8)).steps
    assert len(steps) > 1
    with mp.workprec(200):
        shares = [
            worst_share(
                steps,
                lambda t, u=u: solution(1 + mpmath.mpf(half) * u[0], 0.75 + mpmath.mpf(half) * u[1], t),
                u if half else (),
            )
            for u in [(1, 1), (-1, 1), (-1, -1), (0.5, -1)]
        ]
    assert 1e-4 < max(shares) <= 1


def certify(rhs, start, candidate, length):
    problem = read_problem({"x": rhs}, {"x": start}, (0, 10), None, "t")
    stepper = Stepper(problem, problem.box(), fmpq(10), 50, 0)
    with precision(128), np.errstate(all="ignore"):
        cut = Truncation(12, 60, convolution(0, 0))
        trial = Trial(stepper.field, stepper.state, length, [Tube(arb_poly(candidate))], cut)
        return trial.certified(np.array([[2.0]]), 6, 0)[0]


def test_any_candidate_gets_a_true_error():
    step = certify("x^2", 1, [1], fmpq(1, 8))  # the constant 1, for 1/(1 - t)
    assert 1 / 7 <= step.final_error[0] <= 0.2


def test_no_guess_is_accepted_across_a_blow_up():
    with pytest.raises(ct.FixpointError):
        certify("x^2", 1, [1], fmpq(1, 2))


def test_the_domain_is_checked_on_the_errors_too():
    # The candidate 1 is well inside the domain, and the Jacobian is 0, but the solution leaves it.
    with pytest.raises(ct.FixpointError):
        certify("0*log(x) - 1", 1, [1], fmpq(2))


@pytest.mark.parametrize("order", [2, 6, 20])
@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([0, 0.05]), st.sampled_from([0, 0.2]), st.sampled_from([0, 0.1]))
def test_errors_move_as_the_variational_equation_says(order, seed, width, slope, defect):
    # J = A + slope·u + width at u = 1, with the worst forcing; positive entries leave no room for luck.
    matrix, product = np.random.default_rng(seed).random((2, 2)), convolution(1, 1)
    positions = [(i, j) for i in range(2) for j in range(2)]
    with precision(64):
        entries = [Tube(arb_poly([matrix[at]]), np.array([[0, slope]]), spill=arb(width)) for at in positions]
        variation = Variation(2, positions, entries, product)
    variation.solve(order)
    errors = Zonotope(np.array([np.eye(2), np.eye(2)]) / 2, 0, 1)
    added = variation.added(errors.extent(), np.full(2, defect))
    with mp.workprec(100):
        system = mpmath.matrix(
            np.block([[matrix + slope + width, np.full((2, 1), defect)], [np.zeros((1, 3))]]).tolist()
        )
        true = np.array([float(x) for x in mpmath.expm(system) * mpmath.matrix([1, 1, 1])])[:2]
    for bound in variation.carried(errors.extent()) + added, variation.moved(errors, added).extent():
        assert (true <= bound).all() and (bound <= true * (1.5 if order == 20 else 5)).all()


def test_wrapping_grows_slowly_and_loses_nothing():
    cos, sin = 0.6, 0.8
    rotation, product = np.array([[[cos, -sin], [sin, cos]]]), convolution(0, 0)
    errors, turned, exact = Zonotope(np.zeros((1, 2, 2)), 0, 1), np.eye(2), np.zeros(2)
    for _ in range(3000):
        errors = errors.moved(rotation, product, np.ones(2))
        exact += np.abs(turned).sum(axis=1)
        turned = turned @ rotation[0]
    assert (exact <= errors.extent()).all() and (errors.extent() <= 2 * exact).all()
    assert errors.generators.shape[2] < 200


def test_moving_a_zonotope_pays_for_cut_terms_and_rounding():
    one_plus_u = np.ones((2, 1, 1))
    assert 4 <= Zonotope(one_plus_u, 0, 1).moved(one_plus_u, convolution(1, 1), np.zeros(1)).extent()[0] < 4.001
    # The terms cancel, so the rounding of the product is far above its value.
    generators = np.array([[[0.3], [1e-20], [0.1]]])
    matrix = np.array([[[0.1, -1, -0.3]] * 3])
    assert 1e-17 < Zonotope(generators, 0, 1).moved(matrix, convolution(0, 0), np.zeros(3)).extent()[0] < 1e-15


def test_rounding_the_next_state_is_an_error():
    problem = read_problem({"x": 1}, {"x": 1}, (0, 1), None, "t")
    stepper, length = Stepper(problem, problem.box(), fmpq(1), 50, 0), fmpq(1, 2**200)
    with precision(64), np.errstate(all="ignore"):
        tubes, cut = [Tube(arb_poly([1, arb(length)]))], Truncation(8, 40, convolution(0, 0))
        _, after, _ = Trial(stepper.field, stepper.state, length, tubes, cut).certified(np.array([[2.0]]), 6, 0)
        assert after.centre == [1] and length <= after.bounds(after.errors.extent())[0] < 1e-15


def test_an_exact_start_takes_on_the_errors_of_other_variables():
    problem = read_problem({"x": "y", "y": 0}, {"x": 0, "y": "1/3"}, (0, 1), None, "t")
    stepper = Stepper(problem, problem.box(), fmpq(1), 50, 0)
    y = stepper.state.centre[1]
    with precision(256), np.errstate(all="ignore"):
        tubes, cut = [Tube(arb_poly([0, y])), Tube(arb_poly([y]))], Truncation(8, 40, convolution(0, 0))
        step, _, _ = Trial(stepper.field, stepper.state, fmpq(1), tubes, cut).certified(np.full((2, 2), 4.0), 6, 0)
    with mp.workprec(300):
        assert abs(real(y) - real(Fraction(1, 3))) <= real(step.final_error[0]) < 1e-25


def test_terms_dropped_for_storage_join_the_error():
    deviation = np.array([[[0, 1, 1, 2.0**-10], [0, 2.0**-10, 0, 0]]])
    step = _compacted(Step(fmpq(0), fmpq(1), (arb_poly([0]),), deviation, 3, (arb(2),), (arb(1),)), 1)
    assert step.deviation.tolist() == [[[0, 1, 1]]] and step.degree == 2
    assert 2 + 2.0**-9 <= step.error[0] < 2.002 and 1 + 2.0**-9 <= step.final_error[0] < 1.002


def scalar_variation(entry, order):
    with precision(64):
        variation = Variation(1, [(0, 0)], [entry], convolution(0, 0))
    variation.solve(order)
    return variation


@pytest.mark.parametrize("entry", [Tube(arb_poly([arb(1, 0.25)])), Tube(arb_poly([1]), None, arb(0.25))])
def test_an_uncertain_jacobian_adds_to_the_errors(entry):
    added = scalar_variation(entry, 20).added(np.ones(1), np.zeros(1))
    assert mpmath.exp(1.25) - mpmath.e <= added[0] < 1.5


def test_the_variational_matrix_pays_for_its_rounding():
    assert 2.0**-53 <= scalar_variation(Tube(arb_poly([0.7])), 30).added(np.ones(1), np.zeros(1))[0] < 1e-13
    # The series of exp(-30) cancels, so its sum is only as accurate as its largest terms.
    moved = scalar_variation(Tube(arb_poly([-30])), 120).moved(Zonotope(np.ones((1, 1, 1)), 0, 1), np.zeros(1))
    assert 2.0**-53 * mpmath.exp(30) <= moved.extent()[0] < 1


def test_rounding_the_set_is_an_error():
    def stepper(rate, half):
        problem = read_problem({"x": rate}, {"x": (-half, half)}, (0, 1), None, "t")
        return Stepper(problem, problem.box(), fmpq(1), 20, 0)

    assert fmpq(1, 3 * 2**54) <= stepper(0, Fraction(1, 3)).standing().error[0] < 1e-16
    slow = stepper("x/2^80", 1)
    with precision(64), np.errstate(all="ignore"):
        step = slow.advance(Budget())
    assert step.end == 1 and slow.state.deviation.tolist() == [[0, 1]] and 2.0**-80 <= step.final_error[0] < 1e-13


def test_the_final_error_holds_only_at_the_end_of_a_step():
    step = Step(fmpq(0), fmpq(1), (arb_poly([0]),), np.zeros((1, 1, 1)), 0, (arb(2),), (arb(1),))
    with precision(64):
        assert [Window(step, lo, fmpq(1)).tube(0).magnitude() for lo in (fmpq(1, 2), fmpq(1))] == [2, 1]

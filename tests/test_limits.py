"""Past a limit comes a refusal, and short of it an answer, in a process with 1 GB of memory and 10 s of CPU time."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from flint import ctx

import certtm as ct

pytest.importorskip("resource")

CAPPED = """
import os, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
import certtm as ct
unit = {"x": (0, 1)}
for line in sys.stdin:
    sys.stdout.flush()
    if os.fork() == 0:
        resource.setrlimit(resource.RLIMIT_CPU, (10, 11))
        try:
            outcome = eval(line) is True or "wrong"
        except BaseException as error:
            outcome = type(error).__name__
        print(outcome, flush=True)
        os._exit(0)
    if os.wait()[1]:
        print("killed")
"""
REFUSED = [
    "ct.parse('x+' * 600_000 + 'x')",
    "ct.parse('(' * 400_000)",
    "ct.parse('9' * 900_000)",
    "ct.parse('1e99999999999')",
    "ct.parse('+'.join(f'{k}e39000*x' for k in range(1, 50_000)))",
    "ct.parse('9^9^9^9')",
    "ct.parse('*'.join(['1e30000'] * 1000))",
    "ct.variable('x') ** 10**100",
    "ct.model('x', unit, order=10**9)",
    "ct.model('x', unit, prec=10**12)",
    "ct.model('exp(x)', unit, order=10_000, prec=100_000)",
    "ct.model('exp(x)', unit, tol='1e-30000')",
    "ct.model('x', {f'x{k}': (0, 1) for k in range(30)} | unit, order=30)",
    "ct.model('x', {'x': (0, 'exp(exp(30))')})",
    "ct.model('exp(exp(exp(exp(9 + x))))', unit)",
    "ct.model(ct.derivative('tan(exp(x))/gamma(2 + x)', 'x', 5000), unit)",
    "ct.series('exp(x)')[10**9]",
    "ct.series('exp(x + y + z)').coefficient(x=5000, y=5000, z=5000)",
    "ct.bound('exp(x)', unit, tol='1e-39000')",
    "ct.bound('exp(exp(exp(exp(9 + x))))', unit)",
    "ct.integrate('exp(x)', unit, tol='1e-39000')",
    "ct.solve_ivp({'y': 'y'}, {'y': 1}, (0, 1), tol='1e-39000')",
    "ct.read_fpcore('(' * 500_000)",
]
SUM = "'+'.join(f'sin(x/{k})/{k}' for k in range(1, 10_001))"
HORNER = "'1 + x*(' * 1000 + '1' + ')' * 1000"
ANSWERED = [
    f"0.0014 < ct.model({SUM}, unit, order=3).error < 0.0015",
    f"1.64 < ct.series({SUM})[1] < 1.65",
    f"1.47 < ct.bound({SUM}, unit).maximum.hi < 1.49",
    f"ct.model({HORNER}, {{'x': (-0.5, 0.5)}}, order=20).error < 1e-6",
    f"ct.series({HORNER})[1000] == 1",
    f"1001 in ct.bound({HORNER}, unit).maximum",
    f"ct.prove({HORNER} + ' > 0.5', unit).proved",
    f"7.48 < ct.integrate({HORNER}, unit).hi < 7.49",
    "ct.model('sin(' * 3000 + 'x' + ')' * 3000, {'x': (0, 0.001)}, order=3).error < 1e-8",
    "ct.model('exp(x)', unit, order=1000).error < ct.Interval('1e-2870').hi",
    "'exp(1e9)' not in ct.Interval(0, 1) and ct.bound('x^1000000000', unit).maximum.hi < 1.001",
    "ct.bound('exp(exp(x))', {'x': (0, 50)}).maximum.lo > 1e300",
]


def outcomes(lines):
    run = subprocess.run([sys.executable, "-c", CAPPED], input="\n".join(lines), text=True, capture_output=True)
    return dict(zip(lines, run.stdout.split(), strict=True))


def test_input_past_a_limit_is_refused():
    allowed = ("InputError", "BudgetError", "DomainError", "Undecided")
    assert {line: found for line, found in outcomes(REFUSED).items() if found not in allowed} == {}


def test_large_input_is_answered():
    assert {line: found for line, found in outcomes(ANSWERED).items() if found != "True"} == {}


def test_threads_at_different_precisions_get_what_they_would_alone():
    def work(bits):
        tol = ct.Interval(2) ** -bits
        model = ct.model("exp(x)/(2 + x)", {"x": (0, 1)}, order=bits // 8, prec=bits)
        return ct.dumps([model, ct.integrate("exp(x^2)", {"x": (0, 1)}, tol), ct.series("tan(x + 1)", prec=bits)[9]])

    jobs = [20, 700, 64, 300] * 4
    alone, before = list(map(work, jobs)), (ctx.prec, ctx.cap, sys.getswitchinterval())
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(work, jobs)) == alone
    finally:
        sys.setswitchinterval(before[2])
    assert (ctx.prec, ctx.cap) == before[:2]


def test_the_import_loads_no_optional_package():
    check = "import certtm, sys; print(*{'matplotlib', 'dask', 'distributed', 'sympy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).split() == []

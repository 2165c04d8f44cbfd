"""`integrate` beside Arb's own integrator and mpmath's uncertified quadrature, and on two cores.

The first three problems are known by the names of Rump, Helfgott and Ahmed.
"""

import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import mpmath
from flint import acb, arb, ctx

import certtm as ct
from verification.benchmarks.measure import best_time, print_table

UNIT = (0, 1)
STANDARD = [
    ("sin(x+exp(x))", [(0, 8)], 30),
    ("abs(x^4+10*x^3+19*x^2-6*x-6)*exp(x)", [UNIT], 30),
    ("atan(sqrt(x^2+2))/(sqrt(x^2+2)*(x^2+1))", [UNIT], 60),
    ("sqrt(1-x^2)", [UNIT], 12),
    ("log(1+x)/x", [UNIT], 20),
    ("sqrt(x)", [(1, 4)], 30),
    ("exp(-x^2-y^2)", [(0, 2)] * 2, 12),
    ("cos(x+y+z)", [UNIT] * 3, 10),
]
HARDER = [
    ("exp(-10^10*(10*x-3)^2)", [UNIT], 30),
    ("sin(10^5*x)", [UNIT], 20),
    ("4/(1+x^2)", [UNIT], 1000),
    ("sqrt(1-x^2)", [UNIT], 100),
    ("abs(sin(100*x))", [(0, 3)], 30),
    ("abs(x^2+y^2-1)", [UNIT] * 2, 12),
    ("abs(x^3+y^3-3*x*y)", [(0, 2)] * 2, 4),
    ("abs(x^2+y^2+z^2-1)", [UNIT] * 3, 6),
    ("1/(1+x+y+z+w)", [UNIT] * 4, 20),
]
LONG = ("sin(x^2)", {"x": (0, 4000)}, "1e-20")


def with_arb(f, side, digits):
    """Whether `acb.integral` met the tolerance."""
    code = compile(
        f.replace("x^2", "(x*x)").replace("(10*x-3)^2", "((10*x-3)*(10*x-3))").replace("^", "**"), "f", "eval"
    )
    names = {"arb": arb, "sin": acb.sin, "exp": acb.exp, "atan": acb.atan}

    def integrand(z, analytic):
        flagged = {"sqrt": acb.sqrt, "log": acb.log, "abs": acb.real_abs}
        return eval(code, names | {name: partial(g, analytic=analytic) for name, g in flagged.items()}, {"x": z})

    with ctx.workprec(int(3.33 * digits) + 40):
        tol = arb(10) ** -digits
        return 2 * acb.integral(integrand, *side, rel_tol=tol / 1000, abs_tol=tol / 1000).rad() <= tol


def with_mpmath(f, sides, digits):
    """Its estimate, which carries no guarantee."""
    integrand = eval(f"lambda {', '.join('xyzw'[: len(sides)])}: {f.replace('^', '**')}", dict(vars(mpmath)))
    with mpmath.workdps(digits + 3):
        return arb(mpmath.quad(integrand, *sides))


def row(f, sides, digits):
    call = partial(ct.integrate, f, dict(zip("xyzw", sides, strict=False)), f"1e-{digits}")
    ours, arbs, mpmaths = 1000 * best_time(call), "one variable only", "not run"
    if len(sides) == 1:
        arbs = 1000 * best_time(partial(with_arb, f, *sides, digits)) if with_arb(f, *sides, digits) else "fails"
    if len(sides) <= 2 and digits <= 100:
        right = abs(with_mpmath(f, sides, digits) - call().midpoint) <= 2 * 10.0**-digits
        mpmaths = 1000 * best_time(partial(with_mpmath, f, sides, digits), 2) if right else "misses"
    return f"`{f}`", f"1e-{digits}", ours, arbs, mpmaths


def main():
    header = ["integrand", "tolerance", "certtm (ms)", "acb.integral (ms)", "mpmath.quad (ms)"]
    rows = [row(*problem) for problem in STANDARD]
    print_table("Integrals", header, rows)
    times = [each[2] for each in rows]
    print(
        f"\nSlowest {max(times):.3g} ms (goal: under 2000); median {statistics.median(times):.3g} ms (goal: under 50)."
    )
    print_table("Harder integrals (no goal)", header, (row(*problem) for problem in HARDER))
    alone = best_time(partial(ct.integrate, *LONG, timeout=600), 1)
    with ProcessPoolExecutor(2) as pool:
        shared = best_time(partial(ct.integrate, *LONG, timeout=600, executor=pool), 1)
    print_table(
        "An integral on two cores",
        ["integrand", "one process (s)", "two workers (s)", "speed-up (at most 2)"],
        [(f"`{LONG[0]}` on {list(LONG[1]['x'])}", alone, shared, alone / shared)],
    )


if __name__ == "__main__":
    main()

"""The speed of `bound` and `prove`, beside alkahest's `bound_on_box` and Sollya's `supnorm`.

The problems are from Makino and Berz (1996, 2003), the MetiTarski and CoqInterval benchmark sets, and Muñoz and
Narkawicz. Set ALKAHEST_PYTHON to an interpreter that has alkahest, if this one has not.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import certtm as ct
from verification.benchmarks.measure import best_time, print_table

PEER_SECONDS = 20


def cube(count: int, lo: str, hi: str) -> dict[str, tuple[str, str]]:
    return {f"x{k}": (lo, hi) for k in range(1, count + 1)}


def sides(*ends: str) -> dict[str, tuple[str, ...]]:
    return {f"x{k}": tuple(pair.split()) for k, pair in enumerate(ends, 1)}


def line(lo: str, hi: str) -> dict[str, tuple[str, str]]:
    return {"x": (lo, hi)}


_T = "((715/512)^2-x^2)"
ARC = "6378137/sqrt(1+(1-1000000000/298257223563)^2*tan(x)^2)"
ARC_FIT = f"4439091/4+9023647*{_T}/4+13868737*{_T}^2/64+13233647*{_T}^3/2048-1898597*{_T}^4/16384-6661427*{_T}^5/131072"
GEODESIC = f"({ARC}-({ARC_FIT}))/({ARC})", line("0", "715/512")
EXPM1_FIT = "x+2097145*x^2/2^22+349527*x^3/2^21+87609*x^4/2^21+4369*x^5/2^19"
REMEZ = "abs(sqrt(x)-(227/925+407*x/334-767*x^2/999+529*x^3/1274-1733*x^4/13547+122*x^5/7397))"
RD = "-x1+2*x2-x3-0.835634534*x2*(1+x2)", cube(3, "-5", "5")
BUTCHER = (
    "x6*x2^2+x5*x3^2-x1*x4^2+x4^3+x4^2-x1/3+4*x4/3",
    sides("-1 0", "-0.1 0.9", "-0.1 0.5", "-1 -0.1", "-0.1 -0.05", "-0.1 -0.03"),
)
MAGNETISM = "x1^2+2*(x2^2+x3^2+x4^2+x5^2+x6^2+x7^2)-x1", cube(7, "-1", "1")
HEART = (
    "-x1*x6^3+3*x1*x6*x7^2-x3*x7^3+3*x3*x7*x6^2-x2*x5^3+3*x2*x5*x8^2-x4*x8^3+3*x4*x8*x5^2-0.9563453",
    sides("-0.1 0.4", "0.4 1", "-0.7 -0.4", "-0.7 0.4", "0.1 0.2", "-0.1 0.2", "-0.3 1.1", "-1.1 -0.3"),
)

BOUNDS = {
    "makino-berz-table2": ("1/x+x", line("1.9", "2.1"), "1e-30"),
    "logistic": ("x*(1-x)", line("0", "1"), "1e-9"),
    "quintic": ("1-x^4+x^5", line("0", "1"), "1e-9"),
    "makino-berz-f1": (
        "4*tan(3*x2)/(3*x1+x1*sqrt(6*x1/(-7*(x1-8))))-120-2*x1-7*x3*(1+2*x2)-sinh(0.5+6*x2/(8*x2+7))"
        "+(3*x2+13)^2/(3*x3)-20*x3*(2*x3-5)+5*x1*tanh(0.9*x3)/sqrt(5*x2)-20*x2*sin(3*x3)",
        sides("1.95 2.05", "0.95 1.05", "0.95 1.05"),
        "1e-9",
    ),
    "six-reciprocals": ("+".join(f"1/x{k}+x{k}" for k in range(1, 7)), cube(6, "1.9", "2.1"), "1e-9"),
    "trig-plane": ("sin(x1)-cos(x2)-sin(x1)*cos(x1)", cube(2, "-5", "5"), "1e-9"),
    "domain-edge": ("sqrt(x)+asin(x)-2*x", line("0", "1"), "1e-9"),
    "kink": ("abs(x)+x-min(x,0.3)^2", line("-0.5", "1"), "1e-9"),
    "geodesic-error": (*GEODESIC, "1e-18"),
    "relative-error": (f"({EXPM1_FIT})/(exp(x)-1)-1", line("-0.25", "0.25"), "1e-20"),
    "flat": ("sin(exp(x+1))^2+cos(exp(x+1))^2", line("-0.5", "0.5"), "1e-9"),
    "rd": (*RD, "1e-9"),
    "adaptive-lv": ("x1*(x2^2+x3^2+x4^2)-1.1*x1+1", cube(4, "-2", "2"), "1e-9"),
    "butcher": (*BUTCHER, "1e-9"),
    "magnetism": (*MAGNETISM, "1e-9"),
    "heart": (*HEART, "1e-9"),
}

CLAIMS = {
    "metitarski-1": ("2*abs(x)/(2+x) <= abs(log(1+x))+1/1024", line("-1+1/1024", "10")),
    "metitarski-3": ("abs(x)/(1+abs(x)) <= abs(log(1+x))+1/1024", line("-1+1/1024", "1")),
    "metitarski-7": ("abs(exp(x)-1) <= exp(abs(x))-1", line("-10", "-1/1024")),
    "metitarski-9": ("abs(exp(x)-(1+x/2)^2) <= abs(exp(abs(x))-(1+abs(x)/2)^2)", line("-10", "-1/1024")),
    "metitarski-12": ("log((1+x)/x) <= (12*x^2+12*x+1)/(12*x^3+18*x^2+6*x)", line("1/3", "10")),
    "metitarski-17": ("cos(pi*x) > 1-2*x", line("1/1024", "100/201")),
    "metitarski-19": ("1/1024+atan(x) >= 8*sqrt(3)*x/(3*sqrt(3)+sqrt(75+80*x^2))", line("0", "10")),
    "metitarski-22": ("cos(x) <= sin(x)/x", line("1/1024", "pi")),
    "metitarski-24": ("sin(x)/3+sin(3*x)/6 > 0", line("pi/3", "2*pi/3-1/1024")),
    "remez-sqrt": (f"{REMEZ} <= 5/65536", line("0.5", "2")),
    "remez-sqrt-false": (f"{REMEZ} <= 7.059e-5", line("0.5", "2")),
    "geodesic": (f"abs({GEODESIC[0]}) <= 23/2^24", GEODESIC[1]),
    "crlibm-exp": (
        "abs((x+x^2/2+(6004799504235417*x^3+1501199876148417*x^4)/2^55)/(exp(x)-1)-1) <= 1/2^62",
        line("-355/2^22", "355/2^22"),
    ),
    "touching-end": ("sin(x) <= x", line("0", "1")),
    "touching-inside": ("exp(x) >= 1+x", line("-1", "2")),
    "strict-touching": ("exp(x) > 1+x", line("-1", "2")),
    "needle": ("exp(-10^12*(x-0.3)^2) <= 0.5", line("0", "1")),
    "rd": (f"{RD[0]} >= -36.7126907", RD[1]),
    "butcher": (f"{BUTCHER[0]} >= -1.44", BUTCHER[1]),
    "magnetism": (f"{MAGNETISM[0]} >= -0.25001", MAGNETISM[1]),
    "heart": (f"{HEART[0]} >= -1.7435", HEART[1]),
}

# Polynomial, function, and our absolute tolerance as a share of the norm, which is how Sollya takes it.
SUPNORMS = {"geodesic-error": (ARC_FIT, ARC, "8e-12"), "relative-error": (EXPM1_FIT, "exp(x)-1", "1e-13")}

LONG = "+".join(f"sin(x{k}+x{k + 1})*cos(x{k})" for k in range(1, 11)), cube(11, "0", "2"), "1e-9"

_ALKAHEST = """
import json, sys, time, alkahest
text, box, tol = json.loads(sys.argv[1])
pool = alkahest.ExprPool()
names = {name: pool.symbol(name) for name in box}
formula, sides = alkahest.parse(text, pool, names), [(names[name], *ends) for name, ends in box.items()]
start = time.perf_counter()
found = alkahest.bound_on_box(formula, sides, tol=tol)
print(json.dumps([time.perf_counter() - start, found.budget_exhausted]))
"""


def output_of(command: list[str], text: str = "") -> str | None:
    """What a peer prints, or None if it runs out of time."""
    try:
        return subprocess.run(command, input=text, text=True, capture_output=True, timeout=PEER_SECONDS).stdout
    except subprocess.TimeoutExpired:
        return None


def alkahest_seconds(python: str, text: str, box: dict[str, tuple[str, ...]], tol: str) -> float | str:
    ends = {name: [float(Fraction(end)) for end in side] for name, side in box.items()}
    output = output_of([python, "-c", _ALKAHEST, json.dumps([text, ends, float(tol)])])
    if not output:
        return f"over {PEER_SECONDS} s" if output is None else "refused"
    seconds, exhausted = json.loads(output)
    return "misses the tolerance" if exhausted else seconds


def sollya_seconds(name: str) -> float | str:
    (p, f, accuracy), (lo, hi) = SUPNORMS[name], BOUNDS[name][1]["x"]
    script = f"verbosity=0!;print(time(r=supnorm({p},{f},[{lo};{hi}],relative,{accuracy})));quit;"
    times: list[float] = []
    while len(times) < 3 and sum(times) < 1:
        output = output_of(["sollya"], script)
        if output is None:
            return f"over {PEER_SECONDS} s"
        times.append(float(output))
    return min(times)


def milliseconds(seconds: float | str) -> str:
    return seconds if isinstance(seconds, str) else f"{1000 * seconds:.1f}"


def speed_up() -> list[object]:
    alone = best_time(lambda: ct.bound(*LONG, timeout=600), repeats=1)
    with ProcessPoolExecutor(2) as pool:
        shared = best_time(lambda: ct.bound(*LONG, timeout=600, executor=pool), repeats=1)
    return ["a chain of sin·cos terms in 11 variables, to 1e-9", alone, shared, alone / shared]


def main() -> None:
    ours = {name: best_time(lambda case=case: ct.bound(*case)) for name, case in BOUNDS.items()}
    proofs = {name: best_time(lambda case=case: ct.prove(*case)) for name, case in CLAIMS.items()}

    python = os.environ.get("ALKAHEST_PYTHON", sys.executable)
    installed = output_of([python, "-c", "import alkahest; print(1)"])
    theirs = {name: alkahest_seconds(python, *case) if installed else "not installed" for name, case in BOUNDS.items()}
    ratios = {name: seconds / ours[name] for name, seconds in theirs.items() if isinstance(seconds, float)}
    rows = [(name, milliseconds(ours[name]), milliseconds(theirs[name]), ratios.get(name, "")) for name in BOUNDS]
    print_table("`bound`", ["case", "certtm (ms)", "alkahest (ms)", "ratio"], rows)
    rows = [(name, ct.prove(*CLAIMS[name]).status, milliseconds(seconds)) for name, seconds in proofs.items()]
    print_table("`prove`", ["case", "verdict", "certtm (ms)"], rows)

    summary: list[tuple[object, ...]] = []
    for call, times in (("bound", ours), ("prove", proofs)):
        summary.append((f"`{call}`: median (ms)", milliseconds(statistics.median(times.values())), "under 50"))
        summary.append((f"`{call}`: slowest (ms)", milliseconds(max(times.values())), "under 2000"))
    mean = statistics.geometric_mean(ratios.values()) if ratios else "alkahest is not installed"
    summary.append((f"speed over alkahest's, geometric mean of the {len(ratios)} that it solves", mean, "at least 10"))
    print_table("Search: summary", ["figure", "measured", "goal"], summary)

    peers = {name: sollya_seconds(name) if shutil.which("sollya") else "not installed" for name in SUPNORMS}
    rows = [(name, milliseconds(ours[name]), milliseconds(seconds), "no slower") for name, seconds in peers.items()]
    print_table("Approximation errors", ["case", "certtm (ms)", "Sollya's `supnorm` (ms)", "goal"], rows)
    print_table("`bound` on two cores", ["problem", "one process (s)", "two (s)", "speed-up"], [speed_up()])


if __name__ == "__main__":
    main()

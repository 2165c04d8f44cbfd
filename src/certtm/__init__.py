"""Certified Taylor models: a result is a theorem, or the call raises."""

from certtm.arith.errors import BudgetError, CausalityError, CerttmError, DomainError, FixpointError, InputError
from certtm.arith.interval import Interval
from certtm.expr.calculus import derivative, fixpoint, integral, variable, variables
from certtm.expr.defining import function
from certtm.expr.graph import PI as pi
from certtm.expr.graph import Claim, Expr
from certtm.expr.operators import maximum as max
from certtm.expr.operators import minimum as min
from certtm.expr.operators import named as _named
from certtm.expr.parser import parse
from certtm.formats.coq import to_coq
from certtm.formats.fpcore import Core, read_fpcore
from certtm.formats.json import dumps, loads
from certtm.formats.plot import plot
from certtm.models.taylor_model import TaylorModel
from certtm.series.domain import ErrorDomain
from certtm.series.expansion import Series, series
from certtm.series.intervals import Intervals
from certtm.series.zero_centred import ZeroCentred
from certtm.solvers.bound import Bound, bound
from certtm.solvers.integrate import integrate
from certtm.solvers.model import model
from certtm.solvers.ode import Flow, solve_ivp
from certtm.solvers.prove import Verdict, prove

exp = _named("exp")
expm1 = _named("expm1")
log = _named("log")
log1p = _named("log1p")
log2 = _named("log2")
log10 = _named("log10")
sqrt = _named("sqrt")
cbrt = _named("cbrt")
sin = _named("sin")
cos = _named("cos")
tan = _named("tan")
asin = _named("asin")
acos = _named("acos")
atan = _named("atan")
sinh = _named("sinh")
cosh = _named("cosh")
tanh = _named("tanh")
asinh = _named("asinh")
acosh = _named("acosh")
atanh = _named("atanh")
erf = _named("erf")
erfc = _named("erfc")
gamma = _named("gamma")
airy_ai = _named("airy_ai")
airy_bi = _named("airy_bi")
abs = _named("abs")

__all__ = [  # noqa: RUF022
    "Expr", "Claim", "variable", "variables", "parse", "derivative", "integral", "fixpoint", "function", "pi",
    "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "gamma", "airy_ai", "airy_bi",
    "abs", "min", "max",
    "Interval", "series", "Series", "model", "TaylorModel", "ErrorDomain", "ZeroCentred", "Intervals",
    "bound", "Bound", "prove", "Verdict", "integrate", "solve_ivp", "Flow",
    "read_fpcore", "Core", "to_coq", "plot", "dumps", "loads",
    "CerttmError", "InputError", "DomainError", "CausalityError", "FixpointError", "BudgetError",
]  # fmt: skip

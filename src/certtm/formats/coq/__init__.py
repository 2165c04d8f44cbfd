"""Results as Coq lemmas, with proofs that CoqInterval checks."""

from typing import Any

from flint import arb, fmpq

from certtm.arith.budget import Budget
from certtm.arith.digits import rounded_text
from certtm.arith.errors import InputError
from certtm.arith.numbers import read_literal
from certtm.arith.precision import precision
from certtm.expr.graph import Claim, Inequality, Op, call, node, number
from certtm.expr.reading import as_formula
from certtm.expr.region import as_region
from certtm.formats.coq.lemma import Lemma
from certtm.formats.coq.obstacles import Obstacles
from certtm.functions.powers import ABS
from certtm.models.taylor_model import TaylorModel
from certtm.solvers.prove import Verdict


def to_coq(result: Any, f: Any = None, *, name: str = "claim", timeout: Any = None) -> str:
    """A Coq file with one lemma: the claim of a proved verdict, or the error bound of a model of the formula `f`.

    What CoqInterval cannot express or check raises `InputError`, with the reason.

    >>> import certtm as ct
    >>> "exp x <= 3." in to_coq(ct.prove("exp(x) <= 3", {"x": (0, 1)}))
    True
    """
    if not isinstance(name, str):
        raise InputError(f"the name of the lemma must be text, not {name!r:.40}")
    budget = Budget(timeout)
    if isinstance(result, TaylorModel):
        if f is None:
            raise InputError("a Taylor model does not keep its formula; write to_coq(model, f)")
        region, given = as_region(result.box), Claim(())
        error = call(ABS, node(Op.SUB, (as_formula(f, region.names), result.polynomial())))
        claim = Claim((Inequality(error, number(_error_bound(result)), False),))
    elif not isinstance(result, Verdict):
        raise InputError(f"to_coq takes a verdict of prove or a Taylor model, not {type(result).__name__}")
    elif f is not None:
        raise InputError("a verdict keeps its own claim, so give no formula; the lemma's name is name=")
    elif not result.proved:
        raise InputError(f"only a proved claim can be written for Coq, and this one is {result}")
    else:
        region, given, claim = result.region, result.given, result.claim
    lemma, obstacles = Lemma.of(region, given, claim), Obstacles(region, given, budget)
    obstacles.check_singularities(claim)
    for each in claim.inequalities:
        where = obstacles.without_margin(each)
        if where is not None and isinstance(result, TaylorModel):
            raise InputError(f"the formula is not the one that was modelled: it is outside the error bound{where}")
        if where is not None:
            raise InputError(f"the claim is touching: its sides meet{where}, and CoqInterval needs a margin")
    try:
        return lemma.text(name, budget, timeout is not None)
    except InputError:
        obstacles.check_roots()
        raise


def _error_bound(model: TaylorModel) -> fmpq:
    """Four digits, from 0.1% to 0.2% above the model's own bound, which may be attained and so leave no margin."""
    with precision(64):
        error = model.error if model.error > 0 else arb((1, -100))
        return read_literal(rounded_text((error * 1.001).upper(), 4, 1))

"""A statement about a box, and the text of a file that proves it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from flint import fmpq

from certtm.arith.balls import binary_exponent
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import InputError, Undecided
from certtm.arith.numbers import dyadic
from certtm.arith.precision import precision
from certtm.expr.graph import Claim, Expr, Inequality, Op, negate, node
from certtm.expr.region import Region
from certtm.expr.traversal import postorder
from certtm.formats.coq.methods import Program
from certtm.formats.coq.planning import MOST_BITS, Planner
from certtm.formats.coq.terms import DEFINED_WORDS, definitions, stated, text_of, unfolded, variable_word
from certtm.functions.powers import ABS

_END_BITS = MOST_BITS + 200
_HEADER = """\
(* Written by certtm. Check it with coqc, which needs the CoqInterval library. *)
From Coq Require Import Reals Lra.
From Interval Require Import Tactic.
Local Open Scope R_scope."""
_BY_CASES = "Proof. intros; unfold R{0}, Rabs; destruct Rle_dec, Rcase_abs; lra. Qed."
_HELPERS = {
    "min_by_abs": "Lemma min_by_abs a b : Rmin a b = (a + b - Rabs (a - b)) / 2.\n" + _BY_CASES.format("min"),
    "max_by_abs": "Lemma max_by_abs a b : Rmax a b = (a + b + Rabs (a - b)) / 2.\n" + _BY_CASES.format("max"),
    "throughout": "Lemma throughout a x b (P : R -> Prop) : a <= x <= b -> (forall t, a <= t <= b -> P t) -> P x.\n"
    "Proof. auto. Qed.",
    "rewritten": "Lemma rewritten a b : a = b -> b < 0 -> a < 0.\nProof. congruence. Qed.",
    "rewritten_abs": "Lemma rewritten_abs a b {c} : a = b -> Rabs b - c < 0 -> Rabs a - c < 0.\n"
    "Proof. congruence. Qed.",
    "excluded": "Lemma excluded {a b e} : a <= b -> b - a < 0 -> e < 0.\nProof. intros; lra. Qed.",
    "weighed": "Lemma weighed w {a b e} : a <= b -> 0 <= w -> e + w * (b - a) < 0 -> e < 0.\nProof. intros; nra. Qed.",
}
_KEYWORDS = """_ Axiom CoFixpoint Definition Fixpoint Hypothesis Parameter Prop SProp Set Theorem Type Variable IF
as at by cofix else end exists exists2 fix for forall fun if in is let match mod of return then using where with"""


@dataclass(frozen=True)
class Lemma:
    """Each of the `claims` holds on the region, wherever the `hypotheses` do. All formulas are as Coq states them."""

    region: Region
    hypotheses: tuple[Inequality, ...]
    claims: tuple[Inequality, ...]

    @classmethod
    def of(cls, region: Region, given: Claim, claim: Claim) -> "Lemma":
        ends = tuple((stated(lo), stated(hi)) for lo, hi in region.ends)
        hypotheses, claims = (
            tuple(Inequality(stated(each.lesser), stated(each.greater), each.strict) for each in part.inequalities)
            for part in (given, claim)
        )
        return cls(Region(region.names, ends), hypotheses, claims)

    def text(self, name: str, budget: Budget, timed: bool) -> str:
        formulas = [side for each in self.hypotheses + self.claims for side in (each.lesser, each.greater)]
        formulas += [end for side in self.region.ends for end in side]
        defined, words = definitions(formulas)
        proof = self._opening(words, {term.op for term in postorder(*formulas)}) + self._steps(budget, timed)
        used = [text for word, text in _HELPERS.items() if any(re.search(rf"\b{word}\b", line) for line in proof)]
        lemma = [f"Lemma {_lemma_word(name)} :", *_indented(self._statement()), "Proof.", *_indented(proof), "Qed."]
        return "\n\n".join(filter(None, [_HEADER, "\n".join(defined), *used, "\n".join(lemma)])) + "\n"

    def _statement(self) -> list[str]:
        words = list(map(variable_word, self.region.names))
        lines = [f"forall {' '.join(words)} : R,"] if words else []
        sides = zip(words, self.region.ends, strict=True)
        lines += [f"{text_of(lo)} <= {word} <= {text_of(hi)} ->" for word, (lo, hi) in sides]
        lines += [f"{_inequality(each)} ->" for each in self.hypotheses]
        return lines + [_inequality(each) + " /\\" for each in self.claims[:-1]] + [_inequality(self.claims[-1]) + "."]

    def _opening(self, unfoldable: list[str], operations: set[Op]) -> list[str]:
        words = list(map(variable_word, self.region.names))
        lines = [f"intros {' '.join(words)}."] if words else []
        lines += [f"unfold {', '.join(unfoldable)}."] if unfoldable else []
        lines += [f"rewrite ?{op.value}_by_abs." for op in (Op.MIN, Op.MAX) if op in operations]
        labels = [f"side{k + 1}" for k in range(len(words))] + [f"given{k + 1}" for k in range(len(self.hypotheses))]
        lines += [f"intros {' '.join(labels)}."] if labels else []
        return lines + [f"apply Rlt_le in {label}." for label, each in self._general().items() if each.strict]

    def _steps(self, budget: Budget, timed: bool) -> list[str]:
        slacks = {label: _difference(each.greater, each.lesser) for label, each in self._general().items()}
        (box, lost), lines = self._box(), []
        if any(lo > hi for lo, hi in box.sides):
            raise InputError("no point of the box satisfies the hypotheses, so there is nothing for Coq to check")
        for k, claim in enumerate(self.claims, 1):
            script = Planner(_difference(claim.lesser, claim.greater), slacks, box, lost, budget, timed).script()
            lines += ["split."] if k < len(self.claims) else []
            lines += ["apply Rminus_lt." if claim.strict else "apply Rlt_le, Rminus_lt.", *script]
        return lines

    def _general(self) -> dict[str, Inequality]:
        """The hypotheses by label, but for those that are ends of the box."""
        return {f"given{k}": each for k, each in enumerate(self.hypotheses, 1) if not ends_given(each)}

    def _box(self) -> tuple[Box, int]:
        """The box that `interval` sees, and the bits that it loses to cancellation in working out the ends."""
        sides = zip(self.region.names, self.region.ends, strict=True)
        ends = [(name, k, end) for name, side in sides for k, end in enumerate(side)]
        found: dict[str, tuple[list[fmpq], list[fmpq]]] = {name: ([], []) for name in self.region.names}
        lost = 0
        with precision(_END_BITS):
            for name, k, end in ends + [entry for each in self.hypotheses for entry in ends_given(each)]:
                try:
                    value = Program(unfolded(end)).naive({})
                except Undecided as error:
                    raise InputError(f"CoqInterval cannot work out an end of the range of {name}: {error}") from None
                found[name][k].append(end.data if end.op is Op.NUMBER else dyadic(value.hi if k else value.lo))
                if 0 < value.width < value.magnitude:
                    lost = max(lost, _END_BITS - 6 + binary_exponent(value.width) - binary_exponent(value.magnitude))
        return Box(found, [(max(lows), min(highs)) for lows, highs in found.values()]), lost


def ends_given(each: Inequality) -> list[tuple[str, int, Expr]]:
    """(variable, 0 for lower or 1 for upper, constant), for a hypothesis that `interval` takes in by itself."""
    low, high = each.lesser, each.greater
    if low.fixed and high.op is Op.VARIABLE:
        return [(high.data, 0, low)]
    if high.fixed and low.data is ABS and low.args[0].op is Op.VARIABLE:
        return [(low.args[0].data, 0, negate(high)), (low.args[0].data, 1, high)]
    return [(low.data, 1, high)] if high.fixed and low.op is Op.VARIABLE else []


def _difference(a: Expr, b: Expr) -> Expr:
    return unfolded(node(Op.SUB, (a, b)))


def _inequality(each: Inequality) -> str:
    return f"{text_of(each.lesser)} {'<' if each.strict else '<='} {text_of(each.greater)}"


def _indented(lines: list[str]) -> Iterator[str]:
    return ("  " + line for line in lines)


def _lemma_word(name: str) -> str:
    word = re.sub(r"[^A-Za-z0-9_]", "_", name)
    taken = word in _KEYWORDS.split() or word in DEFINED_WORDS or word in _HELPERS
    return word if re.match(r"[A-Za-z]", word) and not taken else f"claim_{word}"

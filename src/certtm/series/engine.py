"""The fixpoint engine: shift and reset, on generators (after Thirioux and Maffart, section 7.5).

An error that may depend on itself is not computed but requested (`untie`). The engine answers with a guess and
resumes the computation (`Engine.tie`). docs/fixpoint.md shows why guesses that strictly contain what is recomputed
from them are true.
"""

from collections.abc import Callable, Generator, Hashable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from certtm.arith.errors import FixpointError, Undecided

E = TypeVar("E")
R = TypeVar("R")


class Request(NamedTuple):
    """A suspended computation needs the error of `unknown` at the order `alpha`."""

    unknown: Any
    alpha: Hashable


class Guessing(Protocol[E]):
    """All that the engine does with errors."""

    def inflate(self, error: E) -> E:
        """The next guess: somewhat wider than `error`, with the true error at the centre in its interior."""

    def inside(self, error: E, guess: E) -> bool:
        """Whether `error` is finite and certainly lies in the interior of `guess`."""

    def meet(self, first: E, second: E) -> E:
        """An error that holds the common part of two."""


def untie(unknown: Any, alpha: Hashable = 0) -> Generator[Request, E, E]:
    """`error = yield from untie(u, alpha)` suspends a computation until the engine supplies that error."""
    return (yield Request(unknown, alpha))


def reset(computation: Generator[Request, E, R], answer: Callable[[Request], E]) -> R:
    """Run a computation to its end, resuming it with an answer to each request."""
    try:
        request = next(computation)
        while True:
            request = computation.send(answer(request))
    except StopIteration as done:
        return done.value  # type: ignore[no-any-return]


class Engine(Generic[E]):
    """The errors of one system on one box.

    `equation(request)` recomputes an error from those that it unties, and raises `Undecided` if they are too wide.
    `first_guess(request)` is used as it is, and must hold the true error at the centre. `forget()` is called
    whenever the answers change, for equations that share work.
    """

    def __init__(
        self,
        equation: Callable[[Request], Generator[Request, E, E]],
        first_guess: Callable[[Request], E],
        guessing: Guessing[E],
        *,
        rounds: int = 30,
        narrowings: int = 2,
        forget: Callable[[], None] = lambda: None,
    ) -> None:
        self._equation = equation
        self._first_guess = first_guess
        self._guessing = guessing
        self._rounds = rounds
        self._narrowings = narrowings
        self._forget = forget
        self.proved: dict[Request, E] = {}

    def tie(self, computation: Generator[Request, E, R]) -> R:
        """The result of a computation, with a proved answer to each of its requests."""
        return reset(computation, self.solve)

    def solve(self, request: Request) -> E:
        """A proved error. Those on which it depends are found, proved with it, and remembered."""
        if request not in self.proved:
            try:
                self.proved |= self._narrowed(self._verified(request))
            except Undecided as error:
                raise FixpointError(f"the guesses for the errors grew too wide: {error}") from None
            finally:
                self._forget()
        return self.proved[request]

    def _verified(self, request: Request) -> dict[Request, E]:
        guesses = {request: self._first_guess(request)}
        for _ in range(self._rounds):
            errors = self._recomputed(guesses)
            if all(self._guessing.inside(errors[each], guess) for each, guess in guesses.items()):
                return errors
            guesses = {each: self._guessing.inflate(error) for each, error in errors.items()}
        raise FixpointError(f"the errors did not contract in {self._rounds} rounds of guesses")

    def _narrowed(self, errors: dict[Request, E]) -> dict[Request, E]:
        """What is recomputed from true errors is true, so each further round can only help."""
        for _ in range(self._narrowings):
            assumed = dict(errors)
            again = self._recomputed(assumed)
            if len(assumed) > len(errors):  # this round leant on a new guess, which nothing has verified
                break
            errors = {each: self._guessing.meet(error, again[each]) for each, error in errors.items()}
        return errors

    def _recomputed(self, guesses: dict[Request, E]) -> dict[Request, E]:
        """One round. A request met for the first time gets a guess and joins the system."""
        pending = list(guesses)

        def answer(request: Request) -> E:
            if request in self.proved:
                return self.proved[request]
            if request not in guesses:
                guesses[request] = self._first_guess(request)
                pending.append(request)
            return guesses[request]

        self._forget()
        return {request: reset(self._equation(request), answer) for request in pending}  # which grows

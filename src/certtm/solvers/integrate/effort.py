"""Counting the work of one integration, so that it ends even with no timeout."""

from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError


class Effort:
    """Work done and allowed. A unit is roughly a microsecond, but it is counted, so results do not depend on load."""

    def __init__(self, budget: Budget, limit: float) -> None:
        self.budget, self.limit, self.done = budget, limit, 0.0

    def spend(self, work: float) -> None:
        """Raises `BudgetError` once the work or the time has run out."""
        self.budget.check()
        if self.done > self.limit:
            raise BudgetError("the limit on work was reached; raise the tolerance, or give a timeout, which lifts it")
        self.done += work

"""The expression graph: building, parsing, printing, differentiating and evaluating it."""

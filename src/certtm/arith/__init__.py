"""Exact numbers, intervals, boxes, precision and budgets. The traps of python-flint end here."""

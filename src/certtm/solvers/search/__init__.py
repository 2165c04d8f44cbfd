"""The branch and bound behind `bound` and `prove`.

`posing`, `setting` and `problem` state the question. `minimiser` races two engines on it: `sieve` (float64 intervals,
thousands of cells at once) and `cells` (one Taylor model at a time, at any precision); `relaxation` adds easier
problems. `extremes` stops at a tolerance. `decision` stops at a sign, with exact help from `touching` and `rewriting`.
"""

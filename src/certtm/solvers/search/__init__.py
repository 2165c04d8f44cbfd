"""The branch and bound behind `bound` and `prove`.

`minimiser` drives two engines over the same `problem`: `sieve` (float64 intervals, thousands of cells at once) and
`cells` (one Taylor model at a time, at any precision). `extremes` and `decision` say when to stop.
"""

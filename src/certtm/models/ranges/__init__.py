"""The float64 machinery behind `bounders`: a polynomial scaled to norm 1, and the cells on which it is bounded."""

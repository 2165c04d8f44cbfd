"""One record for each function that a formula can call."""

"""Soundness faults to plant, one at a time, to show that the tests can fail."""

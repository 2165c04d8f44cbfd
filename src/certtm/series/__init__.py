"""Lazy series, error domains and the fixpoint engine."""

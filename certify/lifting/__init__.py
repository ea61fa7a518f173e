"""Observables, linear models of their evolution, and bounds on the mismatch."""

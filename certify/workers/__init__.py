"""Runs a `map` on processes or on a cluster."""

"""Proves a lower bound on the share of the maximal set that a set holds."""

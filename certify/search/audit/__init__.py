"""Decides whether a set that somebody else gives is invariant: a proof, an exact counterexample, or what is open."""

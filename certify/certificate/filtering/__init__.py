"""The safety filter: what it must show of an input, and the filter in Python. proofs/filter.md has the argument."""

"""A first pass over a cover, in arrays of doubles with one column for each leaf.

It only confirms: the exact code judges every leaf that it leaves in doubt. docs/explanation/trust.md says what it
assumes, and proofs/first-pass.md why its allowance for rounding is enough. Nothing else in the checker loads numpy.
"""

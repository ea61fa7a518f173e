"""A certificate as one file that Coq checks on its own. docs/coq.md describes it."""

"""A certificate as one file that Coq checks on its own. docs/how-to/coq.md describes it."""

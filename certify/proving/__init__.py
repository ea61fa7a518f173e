"""Evidence that a given set is invariant, or a counterexample."""

"""The paper's core: a polytope in a lifted space."""

"""The paper's assumptions A1 to A4: L_f, reachable polytopes, decay, and what refutes them."""

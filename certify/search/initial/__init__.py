"""Whether every orbit from the initial set is safe: tubes that prove it, or an orbit that refutes it."""

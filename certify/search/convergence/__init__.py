"""The proof that every orbit from a set converges."""

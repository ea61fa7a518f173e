"""Cores that need not be invariant, since every orbit from them comes back."""

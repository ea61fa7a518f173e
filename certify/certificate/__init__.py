"""Writing certificates, and testing points against the sets that they describe."""

"""What f does: its equilibria and attractors, its orbits, and a sample of the maximal set."""

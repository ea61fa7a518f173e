"""The exact flow: finds the scheme by which it becomes a disturbed map, and the proof of that scheme."""

"""Covers of a set: adaptive trees of boxes, grids and random draws."""

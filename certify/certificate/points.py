"""The readers of points are in frontends."""

from certify.frontends.points import read_points as read_points

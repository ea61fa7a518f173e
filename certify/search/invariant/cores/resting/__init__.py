"""Cores for loops that come to rest on a limit or along a line, where invariance holds with equality."""

"""The arithmetic of the search, over arrays of boxes. Each enclosure holds the true value at every input point."""

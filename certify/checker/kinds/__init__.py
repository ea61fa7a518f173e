"""The kinds of set that the main claim can be about, a file for each."""

"""The rules by which one goal is proved, a file for each."""

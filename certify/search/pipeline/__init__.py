"""All that `run` does between reading its options and the check. Only this folder joins several questions."""

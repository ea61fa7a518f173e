"""X cut by one fitted polynomial."""

"""A pull-back whose limits tighten by what the disturbances can do."""

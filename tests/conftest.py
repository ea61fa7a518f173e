"""Settings shared by every test."""

import gc

from hypothesis import HealthCheck, settings

# At Python's own threshold of 700, a worker spends seconds in walking all the tests and libraries that it holds.
gc.set_threshold(20_000)

# The same examples on every run and machine, however busy it is.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

"""Settings shared by every test."""

import gc

from hypothesis import HealthCheck, settings

gc.set_threshold(20_000)  # at Python's 700, a worker spends seconds in walking all the tests and libraries that it holds

# The same examples on every run and machine, however busy it is.
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")

"""The former home of `certify.workers.working`, until its last importers have moved."""

from certify.workers.working import searching

__all__ = ["searching"]

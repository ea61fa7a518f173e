import pytest

from certify.search.invariant import search
from certify.search.invariant.cores.fitted.method import FittedMethod


@pytest.fixture
def unfitted(monkeypatch):
    """For tests of the other cores, which a fitted polynomial would often beat."""
    monkeypatch.setattr(search, "METHODS", tuple(each for each in search.METHODS if each is not FittedMethod))

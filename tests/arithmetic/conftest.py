import warnings

import pytest
from mpmath import mp


@pytest.fixture(autouse=True)
def _precise_and_silent():
    with mp.workprec(400), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield

import warnings

import pytest
from commands import certify as command

from certify.cli import example
from certify.problem.errors import ProblemWarning


@pytest.mark.filterwarnings("error")
def test_a_warning_about_a_problem_is_printed_once_and_plainly(monkeypatch):
    def execute(_):
        for text in ("first", "second", "first"):
            warnings.warn(text, ProblemWarning, stacklevel=1)
        return 0

    monkeypatch.setattr(example, "execute", execute)
    assert command("example") == (0, "", "certify: warning: first\ncertify: warning: second\n")

import json
import math

import pytest

from certify.checker.enclosing import cover
from certify.cli import main

BOTH_WAYS = ("forgeries", "valid", "sampling", "volume_rules", "volume_margins")
ONE_WAY = ("map_loses", "junk", "numpy")  # these watch the exact code's batches, the reader, or another process


@pytest.fixture
def command(tmp_path, capsys):
    """Runs `certify check` on a certificate, or on any text. Gives the exit status, stdout and stderr."""

    def run(written, *options):
        path = tmp_path / "certificate.json"
        path.write_text(written if isinstance(written, str) else json.dumps(written), encoding="utf-8")
        status = main(["check", str(path), *options])
        out, err = capsys.readouterr()
        return status, out, err.replace(str(path), "")  # the path holds the test's name, and so the expected words

    return run


@pytest.fixture
def always_a_pass(monkeypatch):
    """The first pass runs on covers of any size."""
    monkeypatch.setattr(cover, "WORTH_A_PASS", 0)


@pytest.fixture(autouse=True)
def _way(request, monkeypatch):
    if hasattr(request, "param"):
        monkeypatch.setattr(cover, "WORTH_A_PASS", request.param)


def pytest_generate_tests(metafunc):
    """These tests run with the exact code alone, and again with the first pass on covers of any size."""
    test = metafunc.definition
    if test.path.stem.endswith(BOTH_WAYS) and not any(words in test.name for words in ONE_WAY):
        metafunc.parametrize("_way", [math.inf, 0], ids=["exact", "first pass"], indirect=True)

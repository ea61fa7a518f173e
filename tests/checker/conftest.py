import json

import pytest

from certify.cli import main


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

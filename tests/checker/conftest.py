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
        return status, *capsys.readouterr()

    return run

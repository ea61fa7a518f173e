"""A failure to write is never taken for a verdict, and overwriting a file changes only its content."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from commands import certify as command

import certify

CERTIFICATE = Path(__file__).parents[1] / "checker/stored/building.v1.json"
pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")


def shell(line, folder, unbuffered=""):
    script = f'certify() {{ "{sys.executable}" -m certify "$@"; }}; {line}'
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered, "CERT": str(CERTIFICATE)}
    done = subprocess.run(["bash", "-c", script], cwd=folder, env=environment, capture_output=True, check=False)
    return done.returncode, done.stderr.decode()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("certify --help > /dev/full", "No space left on device"),
        ("certify example building > /dev/full", "No space left on device"),
        ('certify check "$CERT" --jobs 1 > /dev/full', "No space left on device"),
        (
            'certify example cubic > p.toml; certify check "$CERT" --problem p.toml > /dev/full',
            "No space left on device",
        ),
        ("certify example >&-", "it is closed"),
    ],
)
def test_lost_output_is_an_error(line, cause, tmp_path):
    assert shell(line, tmp_path) == (2, f"certify: error: standard output: cannot write it: {cause}\n")


def test_output_that_fits_only_in_part_is_an_error(tmp_path):
    status, errors = shell("ulimit -f 1; certify example chain_20 > p.toml", tmp_path, unbuffered="1")
    assert (status, "File too large" in errors) == (2, True)


def test_lost_errors_leave_the_status_alone(tmp_path):
    assert shell("certify check absent.json 2> /dev/full", tmp_path)[0] == 2
    assert shell("certify example > /dev/full 2>&1", tmp_path)[0] == 2
    assert shell("certify example cubic > p.toml; certify run p.toml --jobs 1 2> /dev/full", tmp_path)[0] == 0


def test_a_full_disk_leaves_the_older_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "set.c").write_text("older")
    monkeypatch.setattr(os, "fsync", full)
    status, _, errors = command("export", CERTIFICATE, "-o", tmp_path / "set.c", "--jobs", 1)
    assert (status, "set.c: cannot write it: No space left" in errors) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444, 0o755])
def test_overwriting_keeps_the_mode_and_the_link(mode, tmp_path):
    certificate, file, link = certify.Certificate.load(CERTIFICATE), tmp_path / "file", tmp_path / "link"
    link.symlink_to("file")
    certificate.save(link)
    file.write_text("older")
    file.chmod(mode)
    os.utime(file, (0, 0))
    certificate.save(link)
    assert (link.is_symlink(), file.read_text(), stat.S_IMODE(file.stat().st_mode)) == (True, certificate.text, mode)
    assert file.stat().st_mtime > 0


@pytest.mark.parametrize(
    ("name", "cause"),
    [("loop", "symbolic links"), ("astray", "absent does not exist"), ("n" * 300, "too long"), ("a\0", "null")],
    ids=lambda value: value[:9],
)
def test_a_path_that_cannot_be_written_is_named(name, cause, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "astray").symlink_to("absent/file")
    with pytest.raises(certify.InputError, match=f"cannot write it: .*{cause}"):
        certify.Certificate.load(CERTIFICATE).save(tmp_path / name)

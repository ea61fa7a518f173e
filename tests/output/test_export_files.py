"""Exports are safe to link, and to repeat."""

import ctypes
import errno
import os
import subprocess
from pathlib import Path

import pytest
from exported import STRICT_C, compiler

import certify

PLANT = {"states": {"x": (-1, 1)}, "inputs": {"u": (-1, 1)}, "dynamics": {"x": "1.2*x + u"}}


@pytest.fixture(scope="module")
def costed():
    return certify.run(certify.Problem.from_dict(PLANT | {"cost": {"Q": [1], "R": [1]}}), jobs=1)


@pytest.fixture(scope="module")
def plain():
    return certify.run(certify.Problem.from_dict(PLANT), jobs=1)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_c_gives_the_linker_no_step_but_a_program_can_call_it(costed, tmp_path):
    costed.export(tmp_path / "set.c")
    main = "int main(void) { double x[] = {1}, u[] = {0}; step(x, u, x); return x[0] != 1.2; }\n"
    for top, others in [("", []), ("#define MARGINS_HEADER\n", ["set.c"])]:
        (tmp_path / "main.c").write_text(f'{top}#include "set.c"\n{main}')
        subprocess.run([compiler(), *STRICT_C, "main.c", *others, "-lm", "-o", "main"], cwd=tmp_path, check=True)
        subprocess.run([tmp_path / "main"], check=True)
    subprocess.run([compiler(), *STRICT_C, "-shared", "-fPIC", "set.c", "-o", "set.so"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "set.so"))
    assert (hasattr(library, "step"), hasattr(library, "margins_step")) == (False, True)


def test_an_export_removes_what_an_older_one_left_and_nothing_else(costed, plain, sample, tmp_path):
    pytest.importorskip("casadi")
    costed.export(tmp_path / "set.casadi")
    plain.export(tmp_path / "set.casadi")
    parts = ["", ".constants", ".constraints", ".law", ".step"]
    assert set(files_in(tmp_path)) == {f"set{part}.casadi" for part in parts}
    (tmp_path / "set.law.casadi").write_text("the user's own")
    sample("lifted").export(tmp_path / "set.casadi")
    assert set(files_in(tmp_path)) == {"set.casadi", "set.law.casadi"}


def test_one_file_that_cannot_be_written_leaves_all_as_they_were(costed, plain, tmp_path):
    pytest.importorskip("casadi")
    plain.export(tmp_path / "set.casadi")
    (tmp_path / "set.terminal_cost.casadi").mkdir()
    before = files_in(tmp_path)
    with pytest.raises(certify.InputError, match=r"terminal_cost\.casadi: cannot write it"):
        costed.export(tmp_path / "set.casadi")
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("failure", [OSError(errno.EPERM, "not permitted"), KeyboardInterrupt()])
@pytest.mark.parametrize("growing", [False, True])
def test_a_failure_at_the_last_file_restores_the_others(costed, plain, failure, growing, tmp_path, monkeypatch):
    pytest.importorskip("casadi")
    older, newer = (plain, costed) if growing else (costed, plain)
    older.export(tmp_path / "set.casadi")
    before, replace = files_in(tmp_path), os.replace

    def failing(source, target):
        if Path(target).name == "set.casadi":
            raise failure
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises((certify.InputError, KeyboardInterrupt)):
        newer.export(tmp_path / "set.casadi")
    assert files_in(tmp_path) == before

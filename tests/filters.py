"""Compiles an exported filter, and calls it as the one in Python is called."""

import ctypes
import platform
import re
import subprocess
from pathlib import Path

import numpy as np
from exported import STRICT_C, compiler

from certify.problem.plant import Controller
from certify.problem.reader import close_loop, read_system

_INFO = Path("/proc/cpuinfo")
_X86 = platform.machine() in ("x86_64", "AMD64")
FUSED = ["-ffp-contract=fast", *["-mfma"] * (_X86 and _INFO.exists() and " fma " in _INFO.read_text())]
BUILDS = {
    "O0": ["-O0", "-ffp-contract=off"],
    "O0 fused": ["-O0", *FUSED],
    "O3": ["-O3", "-ffp-contract=off"],
    "O3 fused": ["-O3", *FUSED],
}


def library(text, folder, flags=("-O0",)):
    source = folder / f"filter{len(list(folder.iterdir()))}.c"
    source.write_text(text)
    built = source.with_suffix(".so")
    subprocess.run([compiler(), *STRICT_C, *flags, "-shared", "-fPIC", source, "-o", built, "-lm"], check=True)
    return ctypes.CDLL(str(built))


def pointer(array):
    return ctypes.c_void_p(array.ctypes.data)


class Compiled:
    def __init__(self, text, folder, flags=("-O0",)):
        self.library = library(text, folder, flags)
        self.inputs = int(re.search(r"#define CERTIFY_INPUTS (\d+)", text)[1])

    def start(self, state, set_points):
        y = np.array([*state, *set_points], float)
        return y[len(state) :] if self.library.certify_start(pointer(y)) else None

    def filter(self, state, set_points, wanted):
        return self._call(self.library.certify_filter, state, set_points, wanted)

    def govern(self, state, set_points, wanted):
        return self._call(self.library.certify_govern, state, set_points, wanted)

    def _call(self, function, state, set_points, wanted):
        y, wanted, u = np.array([*state, *set_points], float), np.array(wanted, float), np.full(self.inputs, np.nan)
        granted = function(pointer(y), pointer(wanted), pointer(u))
        assert np.array_equal(y[: len(state)], state, equal_nan=True)
        assert granted in (0, 1)
        return u, y[len(state) :], bool(granted)


def closed(text, **law):
    """A plant under a law. What [target] leaves open is 0, which no filter relies on."""
    plant = read_system(text)
    names = [*plant.state_names, *plant.input_names]
    return close_loop(plant, Controller(law, {name: "0" for name in names if name not in plant.target}))


def last_accepted(accepts, inner, outer, halvings=60):
    """The two neighbouring points of a segment at which the answer turns."""
    inner, outer = np.array(inner, float), np.array(outer, float)
    for _ in range(halvings):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if accepts(middle) else (inner, middle)
    return inner, outer

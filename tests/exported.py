"""Loads each exported format as its user would, as a function from rows of points to rows of margins."""

import ctypes
import json
import re
import runpy
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest

STRICT_C = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]


def compiler():
    return shutil.which("cc") or shutil.which("gcc") or pytest.skip("needs a C compiler")


def from_c(path):
    library = path.with_suffix(".so")
    subprocess.run([compiler(), *STRICT_C, "-O1", "-shared", "-fPIC", path, "-o", library, "-lm"], check=True)
    function, rows = (
        ctypes.CDLL(str(library)).margins,
        int(re.search(r"#define MARGINS_ROWS (\d+)", path.read_text())[1]),
    )

    def margins(points):
        g = np.full((len(points), rows), np.nan)
        for x, row in zip(np.ascontiguousarray(points, float), g, strict=True):
            function(ctypes.c_void_p(x.ctypes.data), ctypes.c_void_p(row.ctypes.data))
        return g

    return margins


def from_python(path):
    return runpy.run_path(str(path))["margins"]


def from_casadi(path):
    function = pytest.importorskip("casadi").Function.load(str(path))
    return lambda points: function.map(len(points))(np.transpose(points)).full().T


def from_json(path):
    """By the manual alone."""
    data = json.loads(path.read_text())
    functions = {name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "abs", "pi")}
    functions |= {"atan": np.arctan, "min": np.minimum, "max": np.maximum, "where": np.where}
    matrix = np.zeros((data["rows"], len(data["observables"])))
    matrix[data["H"]["row"], data["H"]["column"]] = [float(Fraction(value)) for value in data["H"]["value"]]
    bounds = np.array([float(Fraction(value)) for value in data["h"]])

    def value(text, names):
        return eval(text.replace("^", "**"), functions, names) + np.zeros_like(names[data["states"][0]])

    def margins(points):
        x, orbit, defined = np.transpose(points), [], np.isfinite(points).all(1)
        for _ in range(data["depth"] + 1):
            orbit.append(names := dict(zip(data["states"], x, strict=True)))
            for each in data["definitions"]:
                names[each["name"]] = value(each["expression"], names)
            x = [value(text, names) for text in data["map"]]
        for each in data["defined"]:
            for names in orbit[each["first"] : each["last"] + 1]:
                defined &= np.isfinite(value(each["expression"], names))
        observed = np.array([value(each["expression"], orbit[each["step"]]) for each in data["observables"]])
        g = observed.T @ matrix.T - bounds
        return np.where(defined[:, None] & np.isfinite(g), g, 1e30)

    return np.errstate(all="ignore")(margins)


LOADERS = {"py": from_python, "c": from_c, "casadi": from_casadi, "json": from_json}


def exported(certificate, folder, ending, **options):
    if ending == "casadi":
        pytest.importorskip("casadi")
    certificate.export(folder / f"set.{ending}", **options)
    return LOADERS[ending](folder / f"set.{ending}")

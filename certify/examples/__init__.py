"""The bundled problems."""

from importlib.resources import files

from certify.problem.advice import suggestion
from certify.problem.errors import InputError


def names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in files(__name__).iterdir() if file.name.endswith(".toml"))


def text(name: str) -> str:
    if name not in names():
        raise InputError(f"unknown example {name!r}{suggestion(name, names())}")
    return files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")

"""Heavy packages are optional. A missing one gets the command that installs it."""

from importlib import import_module
from types import ModuleType

from certify.problem.errors import InputError


def require_extra(package: str, purpose: str) -> ModuleType:
    """The imported package. `purpose` is what needs it, as in "a picture"."""
    try:
        return import_module(package)
    except ImportError as error:
        cause = "is not installed" if error.name == package else f"cannot be imported ({error})"
        raise InputError(f"{purpose} needs {package}, which {cause}; install it with: pip install {package}") from None

"""What is proved is solid and blue. What is simulated is orange, and hatched, dashed or dotted."""

import io
import warnings
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from certify.output.terminal import harmless

PROVED, PROVED_FILL = "#14518c", "#9cc4e8"
SIMULATED = "#c4540a"
LIMIT, BEYOND = "#222222", "#e6e6e6"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that holds a name from the problem


def shown(text: str, most: int = 40) -> str:
    text = harmless(text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def rendered(figure: Figure, kind: str, dots_per_inch: int = 200) -> bytes:
    """The same bytes every time, with fonts that a journal accepts."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with matplotlib.rc_context({"svg.hashsalt": "certify", "pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        file = io.BytesIO()
        figure.savefig(file, format=kind, dpi=dots_per_inch, metadata=undated)
    return file.getvalue()

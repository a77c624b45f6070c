"""Figures that need no pyplot, and so no screen."""

import io
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError, require
from streamdoa.text import printable

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def new_figure(width: float, height: float) -> Any:
    figures = require("matplotlib.figure", "plot", "plotting")
    figure = figures.Figure(figsize=(width, height), dpi=130, layout="constrained")

    def as_png() -> bytes:
        figure.savefig(image := io.BytesIO(), format="png", dpi=90)
        return image.getvalue()

    figure._repr_png_ = as_png  # A notebook shows it, even before pyplot is imported.
    return figure


def plain_label(text: str) -> str:
    """Other people's text, which Matplotlib must not read as a formula."""
    return printable(text).replace("$", r"\$")


def check_target(path: Path) -> None:
    """Fail before the work, not after it."""
    require("matplotlib", "plot", "plotting")
    if path.suffix.lower() not in FIGURE_SUFFIXES or not path.parent.is_dir():
        raise InputError(
            f"{path} must be in an existing folder and end in one of {', '.join(FIGURE_SUFFIXES)}"
        )

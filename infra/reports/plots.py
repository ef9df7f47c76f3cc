"""Makes Matplotlib figures in one style, without a display or global state."""

import base64
import io
from typing import Any

from matplotlib.figure import Figure

COLOURS = ("#1f6feb", "#d9730d", "#1a7f64", "#b4235a", "#6e56cf", "#6b7280", "#0e8fa3")


def new_figure(rows: int = 1, columns: int = 1, *, width: float = 9, height: float = 3.4) -> tuple[Figure, list[Any]]:
    """Return a figure, and its axes row by row. `height` is that of one row, in inches."""
    figure = Figure(figsize=(width, height * rows), dpi=110, layout="constrained")
    all_axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in all_axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, all_axes


def label(text: object) -> str:
    """Escape a user's text for a title or a legend, where dollar signs would start a formula."""
    return str(text).replace("$", r"\$")


def inline(picture: Figure | bytes) -> str:
    """Return a figure, or the bytes of a PNG file, as a data URL for the `src` of an image."""
    if isinstance(picture, Figure):
        picture.savefig(file := io.BytesIO(), format="png")
        picture = file.getvalue()
    return "data:image/png;base64," + base64.b64encode(picture).decode()

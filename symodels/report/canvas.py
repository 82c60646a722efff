"""What every plot shares: the colours, new axes, and ways to save them."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from symodels.errors import InputError, excerpt
from symodels.files.disk import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The palette of Okabe and Ito, which stays distinct under colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, ORANGE, GREEN, PURPLE, AMBER, SKY = PALETTE
WIDTH, HEIGHT = 8.0, 4.0


def axes(ax: Axes | None, height: float = HEIGHT) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    if not hasattr(ax, "fill_between"):
        raise InputError(f"ax must be one Matplotlib Axes, not {excerpt(ax)}.")
    return ax


def bars_height(count: int) -> float:
    """The height of a figure with this many horizontal bars."""
    return min(1.6 + 0.38 * count, 40)


def mark_best(ax: Axes, x: float, y: float, label: str = "optimum") -> None:
    ax.plot(x, y, "*", color=ORANGE, ms=15, mec="white", zorder=6, clip_on=False, label=label)


def save(ax: Axes, path: str | os.PathLike[str]) -> None:
    """Write the figure that holds the axes, in the format that the file's ending names."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    if Path(path).suffix[1:].lower() not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise InputError(f"{path}: a plot's file must end in .png, .pdf, .svg or .jpg.")
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150)


def data_uri(draw: Callable[[Axes], object], height: float = HEIGHT, dpi: int = 150) -> str:
    """A plot as a PNG image for HTML. It leaves pyplot's figures and its backend alone."""
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(WIDTH, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def literal(text: str) -> str:
    """A user's name as a label that Matplotlib shows as it is."""
    return text.replace("$", r"\$").lstrip("_")

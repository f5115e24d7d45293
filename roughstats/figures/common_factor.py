"""The figure of a panel's common and own roughness."""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats.figures.canvas import BLUE, GREEN, ORANGE, Target, canvas, legend
from roughstats.figures.intervals import in_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def common_and_own(
    table: pd.DataFrame, common: tuple[float, float, float] | None, ax: Target = None
) -> "Figure":
    """Draw the H of each symbol's own part with its interval, and the whole series' H as a ring.

    `table` is that of a `CommonRoughness`. `common` is the factor's H and the ends of its interval, which are drawn
    as a band, or None if a failed check withholds them. If the series were not split, only their H is drawn.
    """
    is_split = table["residual_hurst"].notna().any()
    shown = "residual_hurst" if is_split else "hurst"
    ordered = table.dropna(subset=shown).sort_values(shown)
    rows = ordered[[shown, f"{shown}_lower", f"{shown}_upper", "reliable"]]
    rows = rows.set_axis(["hurst", "lower", "upper", "reliable"], axis=1)
    figure, (axes,) = canvas(ax=ax, width=7, height=min(1.4 + 0.2 * len(rows), 8))
    in_order(rows, axes, label="own part" if is_split else "whole series", color=BLUE)

    if is_split:
        positions = range(len(ordered))
        axes.plot(
            ordered["hurst"],
            positions,
            "o",
            color=ORANGE,
            fillstyle="none",
            markersize=4,
            label="whole series",
        )
    if common is not None:
        hurst, lower, upper = common
        axes.axvspan(lower, upper, color=GREEN, alpha=0.15, linewidth=0)
        axes.axvline(hurst, color=GREEN, label="common factor")
    legend(axes, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure

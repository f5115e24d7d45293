"""The figure of a model's parameters, calibrated to options on each of many dates."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats.figures.canvas import GREY, ORANGE, RED, Target, canvas, legend, next_colour, set_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {"on_bound": ("on a bound", "x", RED), "unidentified": ("not identified", "o", ORANGE)}


def parameters(
    labels: dict[str, str],
    table: pd.DataFrame,
    ax: Target = None,
    label: str | None = None,
    color: Any = None,
    title: str | None = None,
) -> "Figure":
    """Draw each fitted parameter by date in a panel of its own, with the fit's root mean square error in the last.

    `labels` maps the columns of `table` that are parameters to their axis labels. Those with no value are left out.
    `table` has a row for each date. Its other columns are:

    - rmse, the error in implied volatility, as a decimal;
    - the ends of any 95% intervals, such as hurst_lower and hurst_upper, which give bands;
    - on_bound and unidentified, text that names the parameters in that state, whose points are marked;
    - error, the message of a fit that failed, or "". A grey line in the last panel marks each such date.

    `label`, `color` and `title` are the user's legend entry, colour and title, if any. `ax` is None for a new figure,
    or the user's Axes: one for each panel, or a single one whose space is divided among the panels.
    """
    from matplotlib import dates

    labels = labels | {"rmse": "error (vol. points)"}
    names = [name for name in labels if name in table and table[name].notna().any()] or ["rmse"]
    figure, panels = canvas(rows=len(names), height=1.7, sharex=True, ax=ax)
    line_colour = next_colour(panels[0], color)
    for axes, name in zip(panels, names, strict=True):
        values = 100 * table[name] if name == "rmse" else table[name]
        axes.plot(
            values,
            ".-",
            color=line_colour,
            linewidth=0.8,
            markersize=2 if len(table) > 50 else 6,
            label=label,
        )
        if f"{name}_lower" in table:
            lower = table[f"{name}_lower"]
            upper = table[f"{name}_upper"]
            # The limits are set by hand, since an unidentified date's interval would flatten the rest.
            axes.set_ylim(_limits(values, lower, upper))
            axes.fill_between(
                table.index,
                lower,
                upper,
                color=line_colour,
                alpha=0.2,
                linewidth=0,
                label="95% interval",
            )
        for column, (meaning, marker, colour) in _MARKS.items():
            marked = values[table[column].str.contains(rf"\b{name}\b")]
            axes.plot(marked, marker, color=colour, markersize=4, fillstyle="none", label=meaning)
        axes.set_ylabel(labels[name])
    for failed in table.index[table["error"] != ""]:
        panels[-1].axvline(failed, color=GREY, alpha=0.4, linewidth=0.8)
    panels[-1].set_ylim(bottom=0)
    panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))
    legend(panels[0], ncols=4, loc="lower right", bbox_to_anchor=(1, 1))
    set_title(panels[0], title)
    return figure


def _limits(values: pd.Series, lower: pd.Series, upper: pd.Series) -> tuple[float, float]:
    """Return limits for the y-axis that leave room for a typical interval, but not for the widest."""
    room = 0.75 * (upper - lower).fillna(0).median()
    bottom = max(values.min() - room, min(lower.min(), values.min()))
    top = min(values.max() + room, max(upper.max(), values.max()))
    margin = max(0.05 * (top - bottom), 1e-4)
    return bottom - margin, top + margin

"""What `roughstats price --greeks` adds to its table."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.printing import show, show_table

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.models.base import Model

WithGreeks = Annotated[
    bool, typer.Option("--greeks", help="Add the calls' Greeks; deltas are in the forward.")
]


def call_greeks(model: "Model", table: "pd.DataFrame", engine: dict[str, Any]) -> "pd.DataFrame":
    """With their errors, on the table's own rows."""
    import roughstats as rs

    strike, maturity, forward, discount = table[["strike", "maturity", "forward", "discount"]].to_numpy().T
    return rs.greeks(model, strike, maturity, forward, discount, errors=True, **engine).set_axis(table.index)


def show_greeks(greeks: "pd.DataFrame") -> None:
    shown = greeks.drop(columns=["price", *greeks.filter(like="_error")])
    show("\nThe calls' Greeks. A put's deltas are less by the discount factor, and the rest are the same.")
    show_table(shown.map("{:.4g}".format).assign(strike=shown["strike"].map("{:.6g}".format)), keys=2)

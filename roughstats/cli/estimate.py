"""`roughstats estimate`."""

from typing import TYPE_CHECKING, Any

from roughstats.cli.inputs import Data, Reading
from roughstats.cli.printing import AsJson, say_notes, show, show_json, show_table
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.estimators.result import HurstEstimate


def estimate(data: Data = "sp500", *, reading: Reading, as_json: AsJson = False) -> None:
    """Estimate H by every method, side by side. Several symbols get a row each."""
    from roughstats.estimators.side_by_side import estimate_all, method_table

    source = reading.open(data)
    symbols = reading.symbols(source)
    records = []
    for symbol in symbols:
        try:
            series = source.series(symbol)
            fits = estimate_all(series)
            records.append(_record(series, fits))
        except InputError as error:
            if len(symbols) == 1:
                raise
            blank = dict.fromkeys(("observations", "start", "end"))
            records.append({"name": symbol, **blank, "notes": [], "estimates": {}, "error": str(error)})
    if all("error" in record for record in records):
        raise InputError(f"No symbol could be estimated. {records[0]['name']}: {records[0]['error']}")

    for record in records:
        say_notes(note if len(records) == 1 else f"{record['name']}: {note}" for note in record["notes"])
    if as_json:
        show_json({"series": records})
    elif len(records) > 1:
        _show_rows(records)
    else:
        show("{name}: {observations:,} observations, {start} to {end}\n".format(**records[0]))
        show_table(method_table(fits))
        show("\n" + records[0]["estimates"]["whittle"]["conclusion"])


def _record(series: "pd.Series", fits: dict[str, "HurstEstimate"]) -> dict[str, Any]:
    from roughstats._results import plain
    from roughstats.estimators.side_by_side import shared_notes

    return {
        "name": series.name,
        "observations": len(series),
        "start": plain(series.index[0]),
        "end": plain(series.index[-1]),
        "notes": shared_notes(fits),
        "estimates": {method: fit.to_dict() for method, fit in fits.items()},
    }


def _show_rows(records: list[dict[str, Any]]) -> None:
    import pandas as pd

    def row(record: dict[str, Any]) -> dict[str, str]:
        if "error" in record:
            return {"symbol": record["name"], "verdict": f"failed: {record['error']}"}
        fits = dict(record["estimates"])
        whittle = fits.pop("whittle")
        return {
            "symbol": record["name"],
            "periods": f"{record['observations']:,}",
            "whittle": f"{whittle['hurst']:.3f}",
            "95% interval": "{:.3f} to {:.3f}".format(*whittle["conf_int"]),
            **{method: f"{fit['hurst']:.3f} ({fit['std_error']:.3f})" for method, fit in fits.items()},
            "verdict": whittle["verdict"],
        }

    table = pd.DataFrame(map(row, records)).fillna("")
    show_table(table[[*table.columns.drop("verdict"), "verdict"]])
    show(
        "\nWhittle allows for noise. The others measure the series as given; standard errors are in brackets."
    )

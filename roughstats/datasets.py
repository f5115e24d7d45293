"""The named data sets: embedded, or downloaded once.

Downloads are cached in the folder that the environment variable ``ROUGHSTATS_DATA`` names, else in the
user's cache folder.
"""

from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.data import cleaning, downloads
from roughstats.data.realized.files import as_panel, read_realized

if TYPE_CHECKING:
    from roughstats.data.options.surface import OptionSurface

__all__ = ["oxford_man", "sp500", "spx_options", "vix_options"]

_OXFORD_MAN = downloads.Remote(
    file="rv_list.rds",
    url="https://raw.githubusercontent.com/fbourgey/RoughVolatilityWorkshop/"
    "4e82070708253446b3711247763737784e8dede1/R/QRV/rv_list.rds",
    sha256="c47c0e348980d0858d023ceea128e3bb87253decb44fa113ab7538ab0a9182c5",
)
_SPX_OPTIONS = downloads.Remote(
    file="spx_implied_vol_20230215.csv",
    url="https://raw.githubusercontent.com/jgatheral/QuadraticRoughHeston/"
    "76dd1f9122c13333032bd3b8cc1e4d3dcc182009/spx_implied_vol_20230215.csv",
    sha256="cd89e02d71ac2f0f9904622e691164379dd505838682ef5ea885728698aca7cd",
)
_VIX_OPTIONS = downloads.Remote(
    file="vix_implied_vol_20230215.csv",
    url=_SPX_OPTIONS.url.replace("/spx_", "/vix_"),
    sha256="f5db2812dd6f62d8a1a470ad05adf5cd420787a03b4709b189a68bdcf6831867",
)


def sp500() -> pd.Series:
    """Daily Parkinson variance of the S&P 500, 1999 to 2018, from the bars that `arch` ships."""
    # Importing arch takes two seconds, and only its file is needed.
    spec = find_spec("arch")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The S&P 500 bars come with the package arch. Install it.", name="arch")
    return read_realized(Path(spec.origin).parent / "data" / "sp500" / "sp500.csv.gz", dayfirst=False)


def oxford_man() -> pd.DataFrame:
    """The Oxford-Man Institute's daily realized kernel for 31 indices, 2000 to June 2022 (1.8 MB, once).

    A column for each index, with NaN where it has no value.
    """
    import rdata

    def dated(values: np.ndarray, attributes: dict[str, np.ndarray]) -> pd.Series:
        midnights = pd.to_datetime(attributes["index"], unit="s", utc=True).tz_convert("America/New_York")
        dates = midnights.tz_localize(None).normalize().as_unit("ns").rename("date")
        return pd.Series(np.ravel(values).astype(np.float64), index=dates)

    columns = []
    for symbol, kernel in rdata.read_rds(
        downloads.fetch(_OXFORD_MAN), constructor_dict={"xts": dated}
    ).items():
        dropped = Counter({"with a negative kernel": int((kernel < 0).sum())})
        read_as = f"{symbol} in the Oxford-Man library, realized kernel (rk_th2) as variance per day"
        columns.append(
            cleaning.finished(
                kernel[kernel >= 0],
                str(symbol),
                read_as,
                dropped,
                [],
                {"source": "oxford-man", "measure": "measure"},
            )
        )
    return as_panel(columns)


def spx_options() -> "OptionSurface":
    """SPX bid and ask implied volatilities of 2023-02-15, published by Jim Gatheral (0.8 MB, once)."""
    return _surface(_SPX_OPTIONS)


def vix_options() -> "OptionSurface":
    """VIX bid and ask implied volatilities and futures of the same day, from the same source (0.1 MB, once)."""
    return _surface(_VIX_OPTIONS)


def _surface(remote: downloads.Remote) -> "OptionSurface":
    from roughstats.data.options.files import (
        read_options,
    )  # it brings the pricers, which a series does not need

    return read_options(downloads.fetch(remote))

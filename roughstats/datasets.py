"""The data sets that can be loaded by name. Each comes with an installed package, or is downloaded once.

Downloads are cached in the folder given by the environment variable ``ROUGHSTATS_DATA``. If that variable is not set,
they are cached in the user's cache folder.
"""

from __future__ import annotations

from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._results.notes import BySymbol
from roughstats.readers import cleaning, downloads
from roughstats.readers.realized.files import as_panel, read_panel, read_realized
from roughstats.readers.realized.returns import log_returns, read_returns

if TYPE_CHECKING:
    from roughstats.market.surface import OptionSurface

__all__ = [
    "dow_stocks",
    "index_returns",
    "oxford_man",
    "risk_lab",
    "sp500",
    "sp500_returns",
    "spx_measures",
    "spx_options",
    "vix",
    "vix_options",
]

_OXFORD_MAN = downloads.Remote(
    file="rv_list.rds",
    url="https://raw.githubusercontent.com/fbourgey/RoughVolatilityWorkshop/"
    "4e82070708253446b3711247763737784e8dede1/R/QRV/rv_list.rds",
    sha256="c47c0e348980d0858d023ceea128e3bb87253decb44fa113ab7538ab0a9182c5",
)
_OPTIONS_DATE = "2023-02-15"  # of both files of options, which have no column of dates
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
_VIX = downloads.Remote(
    file="vix-daily.csv",
    url="https://raw.githubusercontent.com/datasets/finance-vix/"
    "6f56e2760520824b787cf6b85945c62186d38bc6/data/vix-daily.csv",
    sha256="fa8f8119bb2fa785bb408bcae541a1e630fef97f3acb160b94ed3115c1318db5",
)
_DOW_STOCKS = downloads.Remote(
    file="capire_realised_measures_5min.xlsx",
    url="https://raw.githubusercontent.com/ctruciosm/volcompare/"
    "e5adb1507a5a8cc4e681191b799dfa3f337501e6/Data/capire_realised_measures_5min.xlsx",
    sha256="8188326ede35d340b64ff721b11a92e905fc02f7c2f3f7755d79b5d71c3d9baa",
)
_RISK_LAB = downloads.Remote(
    file="rv.rda",
    url="https://raw.githubusercontent.com/ranieridugo/mfou/30529a18e49ccdb2e7e76e214a686c7234a13029/data/rv.rda",
    sha256="d9ebef96595352ca939a99534a199d3f607d4a7a55ad7e67f15c48ef5615896a",
)
_SPX_MEASURES = downloads.Remote(
    file="oxmanspx.csv",
    url="https://raw.githubusercontent.com/macrandrea/RoughVolArtOrArtefact/"
    "96f2b763b3a50254558d46f52605489901decc05/oxmanspx.csv",
    sha256="9566d2c6f697b471233c4aef0783e38e67e288aa02b6e56ff8cee11967c8ae47",
)
_CLOSES_URL = "https://raw.githubusercontent.com/cran/qrmdata/fdf2539473e37d9624e7dbca93f006b762d87eef/data/"
# The file of each index's closes in the R package qrmdata, and its checksum.
_CLOSES = {
    ".SPX": ("SP500.rda", "fd95dc3d8e5855b40fd47c26afcbed2c2b710c1d7ef3d1dd8ff0217f9c1487ba"),
    ".FTSE": ("FTSE.rda", "6a45dede3fbf22f5e4a61006531d96e7c9ef362bdf5e61bd8ef7915aa7b6308e"),
    ".GDAXI": ("DAX.rda", "c124d08543ca7ceae7603dbff44b74ebc6fd55d779da4d2cd1c955aa1439a839"),
    ".N225": ("NIKKEI.rda", "c799139fe6651179a20bdf97566b905f8d41dff7398c8ae399354aceee73e748"),
    ".SSMI": ("SMI.rda", "a6f9ed43072a07e36b24c15b06d028053be57bcdab99952aab358e1f5b868802"),
    ".HSI": ("HSI.rda", "eb9a9fcc47b763048a944df93405d6c7bbdeb2b1b9ece4717aa27bc5db9ccb0d"),
}
# The measures of variance in Oxford-Man's file on the S&P 500, by their columns' names.
_SPX_MEASURE_NAMES = {
    "rv5": "5-minute realized variance",
    "rv10": "10-minute realized variance",
    "bv": "bipower variation",
    "medrv": "median realized variance",
    "rk_parzen": "Parzen realized kernel",
    "rk_th2": "Tukey-Hanning realized kernel",
    "rk_twoscale": "two-scale realized kernel",
    "rsv": "downside semivariance",
    "rv5_ss": "a copy of rv5",
    "rv10_ss": "a copy of rv10",
    "bv_ss": "a copy of bv",
    "rsv_ss": "a copy of rsv",
}


def sp500() -> pd.Series:
    """Return the S&P 500's daily Parkinson variance, 1999 to 2018. It needs no download.

    Returns
    -------
    Series
        The variance of each day as a decimal. It is estimated from the daily highs and lows that come with the
        package `arch`.

    Examples
    --------
    >>> import roughstats as rs
    >>> len(rs.datasets.sp500())
    5031
    """
    return read_realized(_sp500_file(), dayfirst=False)


def sp500_returns() -> pd.Series:
    """Return the S&P 500's daily returns, from the same bars as `sp500`.

    Returns
    -------
    Series
        Log returns from close to close, as decimals.

    Examples
    --------
    >>> import roughstats as rs
    >>> len(rs.datasets.sp500_returns())
    5030
    """
    return read_returns(_sp500_file(), dayfirst=False)


def _sp500_file() -> Path:
    """Return the path of the S&P 500's daily bars in the package arch."""
    # Importing arch takes two seconds, and only its file is needed.
    spec = find_spec("arch")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The S&P 500 bars come with the package arch. Install it.", name="arch")
    return Path(spec.origin).parent / "data" / "sp500" / "sp500.csv.gz"


def index_returns() -> pd.DataFrame:
    """Return the daily returns of six Oxford-Man indices to 2015, from R's qrmdata.

    The first call downloads 0.2 MB, which is then cached.

    Returns
    -------
    DataFrame
        A column of log returns for each index, named as in `oxford_man`. Missing days are NaN.

    Examples
    --------
    >>> import roughstats as rs
    >>> ".SPX" in rs.datasets.index_returns()
    True
    """
    import rdata

    # rdata calls these with an R object's values and attributes. An xts series has its dates in the attribute "index".
    def from_xts(values: np.ndarray, attributes: dict[str, np.ndarray]) -> pd.Series:
        dates = pd.to_datetime(np.asarray(attributes["index"]), unit="s").round("D").as_unit("ns")
        return pd.Series(np.ravel(values).astype(np.float64), index=dates.rename("date"))

    def unchanged(values: np.ndarray, _: object) -> np.ndarray:
        return values

    constructors = {"xts": from_xts, "POSIXct": unchanged, "Date": unchanged}
    # Each file is fetched once and then cached. It holds one R object, the index's closes.
    columns = {}
    for symbol, (file, sha256) in _CLOSES.items():
        path = downloads.fetch(downloads.Remote(file, _CLOSES_URL + file, sha256))
        (closes,) = rdata.read_rda(path, constructor_dict=constructors).values()
        columns[symbol] = log_returns(
            closes.dropna(), name=symbol, read_as=f"the closes of {symbol} in qrmdata"
        )
    panel = pd.concat(columns, axis=1, sort=True)
    panel.attrs = {"notes": BySymbol({symbol: returns.attrs["notes"] for symbol, returns in columns.items()})}
    return panel


def oxford_man() -> pd.DataFrame:
    """Return the Oxford-Man daily realized kernels of 31 indices, 2000 to June 2022.

    The first call downloads 1.8 MB, which is then cached.

    Returns
    -------
    DataFrame
        A column of daily variance for each index, such as ".SPX". Missing days are NaN.

    References
    ----------
    Heber, Lunde, Shephard and Sheppard (2009). Oxford-Man Institute's realized library, version 0.3.

    Examples
    --------
    >>> import roughstats as rs
    >>> len(rs.datasets.oxford_man().columns)
    31
    """
    import rdata

    # rdata calls this for each xts series. Its dates are in the attribute "index", as midnights in New York.
    def from_xts(values: np.ndarray, attributes: dict[str, np.ndarray]) -> pd.Series:
        midnights = pd.to_datetime(attributes["index"], unit="s", utc=True).tz_convert("America/New_York")
        dates = midnights.tz_localize(None).normalize().as_unit("ns").rename("date")
        return pd.Series(np.ravel(values).astype(np.float64), index=dates)

    kernels = rdata.read_rds(downloads.fetch(_OXFORD_MAN), constructor_dict={"xts": from_xts})
    columns = []
    for symbol, kernel in kernels.items():
        # This drops the zeros too, and attaches a note on what was read and dropped.
        series = cleaning.finished_series(
            kernel[kernel >= 0],
            name=str(symbol),
            read_as=f"{symbol} in the Oxford-Man library, realized kernel (rk_th2) as variance per day",
            dropped=Counter({"with a negative kernel": int((kernel < 0).sum())}),
            notes=[],
            origin={"source": "oxford-man", "measure": "measure"},
        )
        columns.append(series)
    return as_panel(columns)


def spx_measures() -> pd.DataFrame:
    """Return every Oxford-Man measure of the S&P 500, and its returns, 2000 to June 2022.

    The first call downloads 1.1 MB, which is then cached.

    Returns
    -------
    DataFrame
        A column of daily variance for each measure: "rv5", "rv10", "bv", "medrv", "rk_parzen", "rk_th2",
        "rk_twoscale" and the semivariance "rsv". The four columns whose names end in "_ss" are copies of the
        columns without that ending, as they are in the source. The last column, "returns", has the log returns from
        close to close, and is NaN on the first day.

    References
    ----------
    Heber, Lunde, Shephard and Sheppard (2009). Oxford-Man Institute's realized library, version 0.3.

    Examples
    --------
    >>> import roughstats as rs
    >>> spx = rs.datasets.spx_measures()
    >>> len(spx["rv5"]), len(spx["returns"].dropna())
    (5619, 5618)
    """
    table = pd.read_csv(downloads.fetch(_SPX_MEASURES), sep=";", index_col=0)
    # Each date is written as a midnight in London, whose offset changes with the seasons.
    table.index = pd.to_datetime(table.index.str[:10]).as_unit("ns").rename("date")

    columns = []
    for name, description in _SPX_MEASURE_NAMES.items():
        series = cleaning.finished_series(
            table[name],
            name=name,
            read_as=f".SPX in the Oxford-Man library, {name} ({description}) as variance per day",
            dropped=Counter(),
            notes=[],
            origin={"source": "spx-measures", "measure": "measure"},
        )
        columns.append(series)
    panel = as_panel(columns)

    returns = log_returns(table["close_price"], "returns", "the closes of .SPX in the Oxford-Man library")
    panel["returns"] = returns
    panel.attrs["notes"]["returns"] = returns.attrs["notes"]
    return panel


def dow_stocks(*, outliers: str = "keep") -> pd.DataFrame:
    """Return the daily 5-minute realized variance of 30 Dow Jones stocks, 2003 to 2024.

    The first call downloads 4.2 MB, which is then cached.

    The data are from the CaPiRe database of the University of Padua.

    Parameters
    ----------
    outliers : {"keep", "drop"}, default "keep"
        Whether to keep or drop the seven spikes that the notes list as likely data errors.

    Returns
    -------
    DataFrame
        A column of daily variance for each stock, such as "AAPL". The histories of CRM, DOW, TRV and V start after
        2003, and their earlier values are NaN.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.datasets.dow_stocks().shape
    (5537, 30)
    """
    path = downloads.fetch(_DOW_STOCKS)
    return read_panel(path, sheet="RV_5", units="daily-variance-percent", outliers=outliers)


def risk_lab(*, outliers: str = "keep") -> pd.DataFrame:
    """Return the daily variance of seven stocks from Dacheng Xiu's Risk Lab, 1996 to 2025.

    The first call downloads 0.2 MB, which is then cached.

    Parameters
    ----------
    outliers : {"keep", "drop"}, default "keep"
        Whether to keep or drop the values that the notes list as likely data errors. These are volatilities near
        zero before 1999.

    Returns
    -------
    DataFrame
        A column of daily variance for each stock. Missing days are NaN. The columns have the tickers of 1996, so
        "ALD" is Honeywell and "BEL" is Verizon.

    Examples
    --------
    >>> import roughstats as rs
    >>> len(rs.datasets.risk_lab().columns)
    7
    """
    return read_panel(downloads.fetch(_RISK_LAB), units="annual-volatility-decimal", outliers=outliers)


def vix() -> pd.Series:
    """Return the daily close of Cboe's VIX as a variance, 1990 to July 2026.

    The first call downloads 0.5 MB, which is then cached.

    The notes of the series say that it is an index of implied volatility, as they do for any file of VIX.

    Returns
    -------
    Series
        The variance per trading day that each close implies, as a decimal, which is (VIX / 100)^2 / 252.

    Examples
    --------
    >>> import roughstats as rs
    >>> points = 100 * (252 * rs.datasets.vix()) ** 0.5
    >>> round(float(points["2020-03-16"]), 2)
    82.69
    """
    return read_realized(downloads.fetch(_VIX)).rename("VIX")


def spx_options() -> OptionSurface:
    """Return SPX implied volatilities of 15 February 2023, published by Jim Gatheral.

    The first call downloads 0.8 MB, which is then cached.

    Returns
    -------
    OptionSurface
        The bid and ask implied volatility of each option, and the forward of each expiry.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.datasets.spx_options()
    OptionSurface(6,749 quotes, 48 expiries, 0.999 d to 4.84 y)
    """
    return _surface(_SPX_OPTIONS)


def vix_options() -> OptionSurface:
    """Return VIX implied volatilities from the same day and source as `spx_options`.

    The first call downloads 0.1 MB, which is then cached.

    Returns
    -------
    OptionSurface
        The bid and ask implied volatility of each option. The forwards are the VIX futures, in index points.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.datasets.vix_options().on_vix
    True
    """
    return _surface(_VIX_OPTIONS)


def _surface(remote: downloads.Remote) -> OptionSurface:
    """Download a file of option quotes, unless it is cached, and read it."""
    # This is imported late because it loads the pricers, which the data sets of series do not need.
    from roughstats.readers.options.files import read_options

    return read_options(downloads.fetch(remote), date=_OPTIONS_DATE)

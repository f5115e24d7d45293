"""Where the example files are, and one series written in every format."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import savemat

from datasets import generate
from testbed.markets import market

EXAMPLES = Path(generate.__file__).parent / "examples"
BARS = market(120)
RV, OHLC = BARS["rv"], BARS.drop(columns="rv")
FRAME, DATENUM = RV.reset_index(), (RV.index - pd.Timestamp(0)).days.to_numpy() + 719_529.0
SAVED_BY_R = Path(__file__).parent / "saved_by_r"


def to_json(**options):
    return lambda path: FRAME.to_json(path, date_format="iso", double_precision=15, **options)


WRITERS = {
    "feather": FRAME.to_feather,
    "stata 14": lambda path: FRAME.to_stata(
        path, version=118, convert_dates={"date": "td"}, write_index=False
    ),
    "stata 10": lambda path: FRAME.to_stata(path, version=114, convert_dates={"date": "tc"}),
    "matlab vectors": lambda path: savemat(
        path, {"dates": DATENUM, "rv": RV.to_numpy(), "n": 3}, appendmat=False
    ),
    "matlab struct": lambda path: savemat(
        path, {"a": {"date": RV.index.strftime("%F").to_list(), "RV": RV.to_numpy()}}, appendmat=False
    ),
    "matlab matrix": lambda path: savemat(path, {"data": np.column_stack([DATENUM, RV])}, appendmat=False),
    "json records": to_json(orient="records"),
    "json lines": to_json(orient="records", lines=True),
    "json columns": to_json(orient="columns"),
    "json split": to_json(orient="split", indent=2),
    "json table": to_json(orient="table"),
    "json values": to_json(orient="values"),
    "json by date": lambda path: RV.to_frame().to_json(
        path, orient="index", date_format="iso", double_precision=15
    ),
    "json series": lambda path: RV.to_json(path, date_format="iso", double_precision=15),
    "parquet, unnamed index": RV.rename_axis(None).mul(1e4).to_frame().to_parquet,
    "parquet, periods": RV.to_period("D").to_frame().to_parquet,
    "feather, periods": RV.to_period("D").reset_index().to_feather,
}

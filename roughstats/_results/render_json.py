"""A result in JSON's types."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from roughstats._results.checks import Check, failures
from roughstats._results.words import moment_text


def as_json(checks: Sequence[Check], fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return whether a result is reliable, its checks with the failures first, and then its own `fields`.

    A field that is itself named "reliable" or "checks" is left out.
    """
    rows = []
    for check in sorted(checks, key=lambda check: check.passed):
        rows.append({"check": check.name, "passed": bool(check.passed), "finding": check.finding})
    verdict = {"reliable": not failures(checks), "checks": rows}
    own = {name: value for name, value in fields.items() if name not in verdict}
    return verdict | plain(own)


def plain(value: Any) -> Any:
    """Return `value` in JSON's types, converting whatever it contains too.

    Missing and infinite numbers become None, and dates become ISO text. A Series becomes a dict, and all keys become
    text. A DataFrame becomes a list of rows, which include its index only if that has a name. Other types are left as
    they are.
    """
    if isinstance(value, pd.DataFrame):
        if any(name is not None for name in value.index.names):
            value = value.reset_index()
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, date):
        return moment_text(value)
    return value

"""Saved models. Whatever a release wrote, every later release must read: migrate here."""

from pathlib import Path
from typing import Any

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._runtime import bounded_json
from roughstats.errors import InputError
from roughstats.models.base import FORMAT_VERSION, Model
from roughstats.models.bergomi import RoughBergomi
from roughstats.models.curves import ForwardVariance
from roughstats.models.heston import Heston, LiftedHeston, RoughHeston
from roughstats.models.quadratic import QuadraticRoughHeston
from roughstats.models.rfsv import RFSV

MODEL_NAMES: dict[str, type[Model]] = {
    "rough": RoughHeston,
    "lifted": LiftedHeston,
    "heston": Heston,
    "rfsv": RFSV,
    "bergomi": RoughBergomi,
    "quadratic": QuadraticRoughHeston,
}
_TYPES = {each.__name__: each for each in MODEL_NAMES.values()}


def load_model(path: FilePath) -> Any:
    """Read the model in a file that a model's or a calibration's `save` wrote."""
    record = read_record(path)
    return model_from_record(
        record.get("model") if record["format"] == "roughstats-fit" else record, str(path)
    )


def read_record(path: FilePath) -> dict[str, Any]:
    try:
        with Path(path).expanduser().open("rb") as file:
            record = bounded_json.load(file, f"{path} is not a saved model or fit: it")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not isinstance(record, dict) or record.get("format") not in ("roughstats-model", "roughstats-fit"):
        raise InputError(f"{path} is not a saved model or fit. Make one with save().")
    if record.get("version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {record.get('version')!r}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade roughstats."
        )
    return record


def model_from_record(record: Any, where: str) -> Any:
    try:
        parameters = dict(record["parameters"])
        if "forward_variance" in parameters:
            parameters["forward_variance"] = ForwardVariance(**parameters["forward_variance"])
        return _TYPES[checks.one_of("model type", record["type"], _TYPES)](**parameters)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The model in {where} is damaged ({error}). Correct it, or save it again."
        ) from None

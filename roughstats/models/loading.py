"""The reading of saved models.

Every release must read whatever an earlier one wrote, so any conversion of an old format belongs here.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._results.remedies import Call, Remedy
from roughstats._runtime import bounded_json
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance
from roughstats.models.registry import families, our_families, saved_family


def load_model(path: FilePath) -> Any:
    """Load a model from a file that was written by the `save` method of a model or a fit.

    Files from this release and from every earlier release can be read.

    Parameters
    ----------
    path : path
        The JSON file. Loading never imports or runs code that the file names, so a model class of your own must be
        registered first.

    Returns
    -------
    model
        A model of the class that was saved.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> model.save("model.json")
    >>> rs.load_model("model.json") == model
    True
    """
    record = read_record(path)
    is_fit = record["format"] == "roughstats-fit"
    model_record = record.get("model") if is_fit else record
    return model_from_record(model_record, str(path))


def read_record(path: FilePath) -> dict[str, Any]:
    """Return the JSON of a saved model or fit, after checking that this release can read its format and version.

    Raise InputError if it cannot, or if the file is unreadable, is not JSON, or is beyond the limits on its size.
    """
    try:
        with Path(path).expanduser().open("rb") as file:
            # `where` is the start of the message for a file that is not JSON or is too large.
            record = bounded_json.load(file, where=f"{path} is not a saved model or fit: it")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not isinstance(record, dict) or record.get("format") not in ("roughstats-model", "roughstats-fit"):
        raise InputError(
            f"{path} is not a saved model or fit.", Remedy("Make one with ", Call("save()"), ".")
        )
    # Each built-in family states the highest version that its models are saved in.
    newest = max(family._newest_format for family in our_families().values())
    if record.get("version") not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {record.get('version')!r}, but this release reads only versions up to "
            f"{newest}. Upgrade roughstats."
        )
    return record


def model_from_record(record: Any, where: str) -> Model:
    """Build the model that a saved record describes. `where` names the file in error messages.

    The record has the class's name under "type", its arguments under "parameters" and, for a user's class, its
    registered name under "family". Raise InputError if the record is damaged, or if no registered class matches it.
    """
    try:
        class_name = record["type"]
        registered_name = record.get("family")
        parameters = dict(record["parameters"])
        family = saved_family(class_name, registered_name)
        if family is not None:
            return family(**{key: _restored(value) for key, value in parameters.items()})
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The model in {where} is damaged ({error}). Correct it, or save it again."
        ) from None
    known = checks.listing(each.__name__ for each in families().values())
    raise InputError(
        f"The model in {where} has the type {class_name!r}, which is not registered. Import its class, decorated "
        f"with @roughstats.register({registered_name or 'name'!r}), or install the package that defines it. The "
        f"registered types are {known}."
    )


def _restored(value: Any) -> Any:
    """Return a saved parameter in its own type: a dict is a curve, and a list is a tuple."""
    if isinstance(value, dict):
        return ForwardVariance(**value)
    if isinstance(value, list):
        return tuple(map(_restored, value))
    return value

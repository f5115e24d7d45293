"""What every model is: a frozen value that can be saved."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._runtime.output import write_text
from roughstats.errors import InputError
from roughstats.models.curves import ForwardVariance

FORMAT_VERSION = 1
Row = TypeVar("Row")


class NoSuchModel(InputError):
    """Each parameter is in its range, but together they admit no model."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    def to_dict(self) -> dict[str, Any]:
        """The model in JSON's types, as `save` writes it."""
        parameters = {name: _stored(value) for name, value in self._parameters().items()}
        return {"format": "roughstats-model", "version": FORMAT_VERSION, "type": type(self).__name__} | {
            "parameters": parameters
        }

    def save(self, path: FilePath) -> None:
        """Write JSON that `load_model` reads, in this and every later release."""
        write_text(path, json.dumps(self.to_dict(), indent=2) + "\n")

    def _parameters(self) -> dict[str, Any]:
        """The arguments that build this model."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) is not None}

    def _check(self, name: str, low: float, high: float, ends: str = "[]", remark: str = "") -> None:
        self._set(name, checks.number(name + remark, getattr(self, name), low, high, ends))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Model)
            and type(other) is type(self)
            and other._parameters() == self._parameters()
        )

    def __hash__(self) -> int:
        return hash(tuple(self._parameters().items()))

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            if isinstance(value, tuple):
                return f"<{len(value)} from {min(value):.3g} to {max(value):.3g}>"
            return f"{value:.6g}" if isinstance(value, float) else repr(value)

        shown = sorted(self._parameters().items(), key=lambda item: item[0] != "hurst")
        return f"{type(self).__name__}({', '.join(f'{name}={text(value)}' for name, value in shown)})"


def _stored(value: Any) -> Any:
    if isinstance(value, ForwardVariance):
        return {
            "times": list(value.times),
            "values": list(value.values),
            "interpolation": value.interpolation,
        }
    return list(value) if isinstance(value, tuple) else value


def row_for(table: Mapping[type, Row], model: Any, job: str) -> Row:
    """A family's row in a layer's table."""
    row = next((table[kind] for kind in type(model).__mro__ if kind in table), None)
    if row is None:
        names = [each.__name__ for kind in table for each in kind.__subclasses__() or [kind]]
        other = " For other models use monte_carlo." * isinstance(model, Model)
        raise InputError(
            f"{job} needs a {', '.join(names[:-1])} or {names[-1]} model; got {type(model).__name__}.{other}"
        )
    return row

"""Support for a user's subclass of a built-in family that defines its own characteristic function, or "transform".

The built-in families have no method `characteristic_function`, and their pricers and schemes know nothing of one. So
such a model's European options are priced from its function, and every other job refuses it.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from roughstats.errors import InputError
from roughstats.models.stepped import SteppedModel

_inside = threading.local()


def replaces_transform(model: object) -> bool:
    """Return whether a model's own characteristic function stands in place of its family's.

    That function may ask for its family's, to add something to it. So while it runs on this thread, this is False. It
    is also False for a class, and for a `SteppedModel`, which has no built-in family to disagree with.
    """
    if isinstance(model, SteppedModel | type) or getattr(_inside, "model", None) is model:
        return False
    return hasattr(model, "characteristic_function")


@contextmanager
def inside_transform(model: object) -> Iterator[None]:
    """Mark the time in which this thread runs a model's own characteristic function."""
    outer = getattr(_inside, "model", None)
    _inside.model = model
    try:
        yield
    finally:
        _inside.model = outer


def refuse_replaced_transform(job: str, model: object) -> None:
    """Raise InputError if the model has its own characteristic function, which this job would ignore.

    `job` starts the message, as "A history" does.
    """
    if replaces_transform(model):
        raise InputError(
            f"{job} would ignore the characteristic_function of {type(model).__name__}, and would give the result "
            "for its base class. For anything other than European options, subclass SteppedModel and write its "
            "step method."
        )

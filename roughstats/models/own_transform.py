"""A subclass of one of our families that brings its own characteristic function.

Its family's engines know nothing of that function. So it is priced from the function, and refused by the rest.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from roughstats.errors import InputError
from roughstats.models.stepped import SteppedModel

_inside = threading.local()


def replaces_transform(model: object) -> bool:
    """Return whether a model's own characteristic function stands in place of its family's.

    That function may ask for its family's, to add something to it. So while it runs, this is False.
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
    """Refuse a job that would give the answer of the model's family, and not its own."""
    if replaces_transform(model):
        raise InputError(
            f"{job} would ignore the characteristic_function of {type(model).__name__}, and give the answer of its "
            "base class. For more than European options, subclass SteppedModel and say how it steps."
        )

"""What a public function takes."""

import inspect
import typing


def unpacked_keywords(function, parameter):
    """The names behind ``**options: Unpack[...]``; for any other parameter, none."""
    if parameter.kind is not parameter.VAR_KEYWORD:
        return []
    annotation = parameter.annotation
    if isinstance(annotation, str):
        annotation = eval(annotation, inspect.unwrap(function).__globals__)
    return [name for keywords in typing.get_args(annotation) for name in keywords.__annotations__]

"""The advice in a refusal, taken mechanically."""

import ast
import re
import shlex

import roughstats as rs

_LINE = re.compile(r", pass (?P<keywords>\w+=.*?) \((?P<flags>--.*?)\)\.(?= |$)")


def remedies(message):
    """Each remedy, as keywords for Python and as arguments for the command line."""
    found = []
    for line in _LINE.finditer(str(message)):
        call = ast.parse(f"f({line['keywords']})", mode="eval").body
        found.append(
            ({each.arg: ast.literal_eval(each.value) for each in call.keywords}, shlex.split(line["flags"]))
        )
    return found


def outcomes(read, path, depth=3, **options):
    """What every path through the advice gives. Each must end in a result."""
    try:
        return [read(path, **options)]
    except rs.InputError as error:
        advice = remedies(error)
        assert advice and depth, error
        return [
            each for keywords, _ in advice for each in outcomes(read, path, depth - 1, **options | keywords)
        ]

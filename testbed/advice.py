"""The advice in a refusal, taken mechanically."""

import ast
import re
import shlex

import roughstats as rs

_KEYWORDS = re.compile(r", pass (\w+=\S.*?)\.(?= [A-Z]|$)")
_FLAGS = re.compile(r"(?:If|For|To) .*?, pass (--.*?)\.(?= [A-Z]|$)")


def remedies(message):
    """Each remedy that an exception gives, as keywords."""
    calls = (ast.parse(f"f({line})", mode="eval").body for line in _KEYWORDS.findall(str(message)))
    return [{each.arg: ast.literal_eval(each.value) for each in call.keywords} for call in calls]


def flag_remedies(message):
    """Each remedy that a command gives, as arguments."""
    return [shlex.split(line) for line in _FLAGS.findall(str(message).strip())]


def outcomes(read, path, depth=3, **options):
    """What every path through the advice gives. Each must end in a result."""
    try:
        return [read(path, **options)]
    except rs.InputError as error:
        advice = remedies(error)
        assert advice and depth, error
        return [each for keywords in advice for each in outcomes(read, path, depth - 1, **options | keywords)]

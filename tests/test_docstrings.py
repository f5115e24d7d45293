"""Every public name is documented in full, and its example runs."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
from functools import cached_property

import pytest
from numpydoc.docscrape import NumpyDocString

import roughstats as rs
from docs.site import ROOT, reference
from testbed.signatures import unpacked_keywords

NAMES = [name for names in reference.topics().values() for name in names]
PUBLIC = {name: reference.named(name) for name in NAMES} | {
    path.rpartition(".")[2]: pkgutil.resolve_name(f"roughstats.{path}") for path in reference.ESTIMATES
}


def entries(docstring, *sections):
    """By name. An entry counts only if it has a type and a description."""
    parsed = NumpyDocString(docstring or "")
    return {
        name.strip(): entry
        for section in sections
        for entry in parsed[section]
        for name in entry.name.split(",")
        if entry.desc and (entry.type or name.startswith("**"))
    }


def function_faults(function):
    docstring = inspect.getdoc(function)
    if not docstring:
        return ["no docstring"]
    signature = inspect.signature(function)
    needs_default = {}
    for name, each in signature.parameters.items():
        if each.kind is each.VAR_KEYWORD:
            needs_default |= dict.fromkeys(unpacked_keywords(function, each), True) or {f"**{name}": False}
        elif name not in ("self", "cls"):
            needs_default[name] = each.default is not each.empty
    documented = entries(docstring, "Parameters")
    faults = [f"{name} is not documented" for name in needs_default if name not in documented]
    faults += [f"{name} is no argument" for name in documented if name not in needs_default]
    for name, entry in documented.items():
        faults += default_faults(name, entry, signature.parameters.get(name), needs_default.get(name))
    is_plain_method = not needs_default and "." in function.__qualname__  # its summary says what it returns
    if (
        signature.return_annotation not in (None, "None")
        and not is_plain_method
        and not NumpyDocString(docstring)["Returns"]
    ):
        faults.append("no Returns")
    return faults


def default_faults(name, entry, parameter, has_default):
    stated = re.search(r"default (.+)$", entry.type)
    if has_default and not stated and "optional" not in entry.type:
        return [f"{name} has no default"]
    if stated and parameter and eval(stated[1]) != parameter.default:
        return [f"the default of {name} is {parameter.default!r}"]
    return []


def class_faults(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("roughstats", kind.__module__))]
    public_bases = [base for base in ours if base is kind or base in PUBLIC.values()]
    documented = {
        name for base in public_bases for name in entries(inspect.getdoc(base), "Parameters", "Attributes")
    }
    fields = {each.name for each in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    faults = []
    for name in sorted(fields.union(*map(vars, ours))):
        member = inspect.getattr_static(kind, name, None)
        if name.startswith("_") or name in documented:
            continue
        if isinstance(member, property | cached_property):
            faults += [] if member.__doc__ else [f"{name} is not documented"]
        elif inspect.isroutine(member):
            faults += [f"{name}: {fault}" for fault in function_faults(getattr(kind, name))]
        else:
            faults.append(f"{name} is not documented")
    return faults


def test_the_reference_lists_every_public_name():
    data_sets = [f"datasets.{name}" for name in rs.datasets.__all__]
    assert sorted(NAMES) == sorted({*rs.__all__, *data_sets} - {"datasets"})


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_attribute_is_documented(name):
    value = PUBLIC[name]
    assert (class_faults if inspect.isclass(value) else function_faults)(value) == []
    assert ">>>" in value.__doc__


def test_what_is_undocumented_is_found():
    def scale(values, factor=2.0, *, offset=0.0) -> float:
        """Scale them.

        Parameters
        ----------
        values : array
            What to scale.
        factor : float, default 3
            By how much.
        """

    @dataclasses.dataclass
    class Scaled:
        """What was scaled."""

        total: float

    assert function_faults(scale) == [
        "offset is not documented",
        "the default of factor is 2.0",
        "no Returns",
    ]
    assert class_faults(Scaled) == ["total is not documented"]


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if inspect.isfunction(value)])
def test_a_signature_is_readable(name):
    assert not re.search(r"numpy\.|roughstats\.|pandas\.| at 0x", str(inspect.signature(PUBLIC[name])))


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, request, tmp_path, monkeypatch):
    if re.search(r"datasets\.(?!sp500)\w+\(", PUBLIC[name].__doc__):
        request.getfixturevalue("cached_data")
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"__name__": "example"}):
        runner.run(example)
    assert runner.tries
    assert not runner.failures

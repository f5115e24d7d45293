"""Each command's --help starts with a few flags, loses none of the others, and has examples that can be typed."""

import re
import shlex

import pytest
import typer

from roughstats.cli.help import LAYOUTS
from roughstats.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def flags_by_heading(text):
    sections = re.findall(r"(?ms)^(\w[^\n]*):\n(.*?)(?=^\w|\Z)", text)
    return {heading: re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", rows) for heading, rows in sections}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_groups_every_flag_with_the_main_ones_first(run, command):
    layout = LAYOUTS[command]
    text = run(command, "--help")[1]
    groups = [flags for flags in flags_by_heading(text).values() if flags]
    assert groups[0] == list(layout.main)
    assert len(groups[0]) <= 6
    assert max(map(len, groups)) <= 12

    accepted = [each.opts[0] for each in COMMANDS[command].params if each.param_type_name == "option"]
    shown = [flag for flags in groups for flag in flags]
    assert sorted([*shown, *layout.hidden]) == sorted([*accepted, "--help"])
    assert "<" not in text  # no Python type, and no list of choices that was not filled in
    assert max(map(len, text.splitlines())) <= 100


@pytest.mark.parametrize("command", COMMANDS)
def test_the_examples_in_help_parse(command):
    for example in LAYOUTS[command].examples:
        name, *arguments = shlex.split(example)
        assert name == command
        assert COMMANDS[command].make_context(name, arguments).args == []


def test_the_list_of_commands_cuts_no_description_short(run):
    assert "..." not in run("--help")[1].partition("Commands:")[2]

"""Programs written against a release keep working: what it offered may be added to, and nothing else."""

import json

import pytest

from . import surface

RELEASES = {file.stem: json.loads(file.read_text("utf-8")) for file in sorted(surface.FOLDER.glob("*.json"))}


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def lost(before, now):
    gone = {key: [item for item in items if item not in now.get(key, [])] for key, items in before.items()}
    return {key: items for key, items in gone.items() if items or key not in now}


def accepts_old_calls(before, now):
    required = {name for name, _, default in before if default == "required"}  # these may gain a default
    now = [[name, kind, "required" if name in required else default] for name, kind, default in now]

    def positional(parameters):
        return [parameter for parameter in parameters if parameter[1] != "KEYWORD_ONLY"]

    return (
        positional(now)[: len(positional(before))] == positional(before)
        and [parameter for parameter in now if parameter in before] == before
        and all(parameter[2] != "required" for parameter in now if parameter not in before)
    )


def test_a_broken_call_is_noticed():
    a, b, c = (
        ["a", "POSITIONAL_OR_KEYWORD", "required"],
        ["b", "POSITIONAL_OR_KEYWORD", "1"],
        ["c", "KEYWORD_ONLY"],
    )
    assert accepts_old_calls([a, b], [a, b, [*c, "0"]])
    for now in ([b, a], [a], [a, [*b[:2], "2"]], [a, b, [*c, "required"]], [a, ["d", *b[1:]], b]):
        assert not accepts_old_calls([a, b], now)


def test_names_and_parameters(released):
    calls, attributes = surface.python()
    assert lost(released["attributes"], attributes) == {}
    assert [name for name, old in released["calls"].items() if not accepts_old_calls(old, calls[name])] == []


def test_flags_and_make_targets(released):
    assert lost(released["command"], {"flags": surface.flags(), "make": surface.make()}) == {}


def test_output_files_and_their_columns(released):
    now = surface.outputs()
    assert lost(released["outputs"], now) == {}
    for name, columns in released["outputs"].items():
        if name.endswith((".csv", ".xlsx")):  # which are also read by position
            assert now[name][: len(columns)] == columns


def test_notebook_parameters(released):
    assert lost(released["notebooks"], surface.notebooks()) == {}

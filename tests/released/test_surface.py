"""A program written against a release keeps working: later releases may only add."""

import json
from pathlib import Path

import pytest

from tests.released.surface import surface

# Defaults that gave wrong results. docs/upgrading.md says what to run again.
CORRECTED_DEFAULTS = {("report", "--family"): "auto"}
RELEASES = {p.stem: json.loads(p.read_text()) for p in Path(__file__).parent.glob("*.json")}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def now():
    return surface()


def breaks(old, new):
    """What a call that fitted the old signature would find changed in the new one."""
    by_name = {name: (kind, default) for name, kind, default in new}
    found = [name for name, _, default in old if name not in by_name or by_name[name][1] != default]
    positions = [p[:2] for p in old if p[1] in POSITIONAL]
    found += ["the order"] * ([p[:2] for p in new[: len(positions)]] != positions)
    added = [p for p in new if p[0] not in [name for name, *_ in old]]
    return found + [name for name, kind, default in added if not (default or "VAR" in kind)]


def test_a_break_is_told_from_an_addition():
    a, b = ["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"]
    assert not breaks([a, b], [a, b, ["c", "KEYWORD_ONLY", "None"]])
    assert breaks([a, b], [a]) == ["b", "the order"]
    assert breaks([a, b], [b, a]) == ["the order"]
    assert breaks([a, b], [a, ["b", POSITIONAL[1], "2"]]) == ["b"]
    assert breaks([a], [a, ["c", "KEYWORD_ONLY", None]]) == ["c"]


@pytest.mark.parametrize("release", RELEASES)
class TestOnlyAdditions:
    def test_calls(self, release, now):
        for name, old in RELEASES[release]["calls"].items():
            assert not breaks(old, now["calls"][name]), name

    def test_errors(self, release, now):
        for name, bases in RELEASES[release]["errors"].items():
            assert set(bases) <= set(now["errors"][name]), name

    def test_attributes_and_methods(self, release, now):
        for kind, attributes in RELEASES[release]["attributes"].items():
            for name, old in attributes.items():
                new = now["attributes"][kind][name]
                assert new is None if old is None else not breaks(old, new), (kind, name)

    def test_columns_keep_their_places(self, release, now):
        for name, old in RELEASES[release]["frames"].items():
            new = now["frames"][name]
            assert new["index"] == old["index"], name
            assert new["columns"][: len(old["columns"])] == old["columns"], name

    def test_flags(self, release, now):
        for command, flags in RELEASES[release]["commands"].items():
            current = now["commands"][command]
            for flag, old in flags.items():
                new = current[flag]
                assert set(old["choices"]) <= set(new["choices"]), (command, flag)
                assert old["repeats"] <= new["repeats"], (command, flag)
                default = CORRECTED_DEFAULTS.get((command, flag), old["default"])
                assert default == new["default"], (command, flag)
            required = {flag for flag, new in current.items() if new["required"]}
            assert required <= {flag for flag, old in flags.items() if old["required"]}, command

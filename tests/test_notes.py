import copy
import pickle

import pytest

import apcinv
from apcinv.errors import note_of, warn
from apcinv.notes import Note, Weight, advice, joined, remedy, warning

NOTE = warning("Use " + remedy("family", "quasipoisson") + ", or " + remedy("age_width", 5) + ".")


def test_a_remedy_is_spelled_for_its_reader():
    assert isinstance(NOTE, str) and NOTE == 'Use family="quasipoisson", or age_width=5.'
    assert NOTE.for_command_line() == "Use --family quasipoisson, or --age-width 5."
    assert [each[:2] for each in NOTE.remedies] == [("family", "quasipoisson"), ("age_width", 5)]
    assert remedy("sample", "home town").for_command_line() == "--sample 'home town'"


def test_the_users_own_text_is_never_taken_for_a_remedy():
    assert Note('family="x" {0}').for_command_line() == 'family="x" {0}'


def test_joining_keeps_remedies_and_the_greatest_weight():
    both = joined([advice("First."), NOTE])
    assert both.weight == Weight.WARNING and both.remedies == NOTE.remedies
    assert both == f"First. {NOTE}" and joined([]) == ""


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda note: pickle.loads(pickle.dumps(note))])
def test_a_note_survives_the_trip_to_a_worker(clone):
    assert (clone(NOTE).parts, clone(NOTE).weight) == (NOTE.parts, NOTE.weight)
    assert note_of(clone(apcinv.DataError(NOTE))).remedies == NOTE.remedies


def test_a_warning_carries_its_note():
    with pytest.warns(apcinv.APCWarning, match="quasipoisson") as caught:
        warn(NOTE)
    assert note_of(caught[0].message).remedies == NOTE.remedies

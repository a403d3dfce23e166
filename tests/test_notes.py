import copy
import pickle

import pytest

import apcinv
from apcinv.errors import listing, note_of, warn
from apcinv.notes import Note, Weight, advice, aside, for_reader, joined, remedy, warning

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


def test_a_reader_gets_the_fact_without_the_aside():
    note = warning("Dropped 2 rows" + aside(": 7, 9") + "." + aside(" Look.", instead=" So."))
    assert note == "Dropped 2 rows: 7, 9. Look."
    for same in (note, note.for_command_line(), pickle.loads(pickle.dumps(note))):
        assert same.for_reader() == "Dropped 2 rows. So."
        assert same.for_reader().weight == Weight.WARNING


def test_a_reader_gets_no_advice_and_no_sentence_with_code():
    notes = ["men: " + advice("Look."), NOTE, joined(["A is 0.5.", NOTE, advice("Look."), "B."])]
    assert for_reader(notes) == ["A is 0.5. B."]


def test_items_with_commas_are_listed_with_semicolons():
    assert (
        listing(["Canada, male", "Chad, male", "all"], limit=2)
        == "Canada, male; Chad, male and 1 more"
    )
    assert listing(["Canada", "Chad"]) == "Canada, Chad"

import pytest

import apcinv
from apcinv.errors import note_of
from apcinv.notes import Weight

TABLE = "age,year,cases\n30,2000,3\n31,2000,4\n"


@pytest.mark.parametrize(
    ("text", "options", "flag"),
    [
        ("age,year,deaths,cases\n1,2000,3,4\n", {}, "with --response."),
        ("age,year,cases,rate\n1,2000,3,4\n", {}, "Give --per 100000,"),
        (TABLE, {"ages": (50, None)}, "--ages 50- keeps nothing"),
        (TABLE, {"encoding": "unheard"}, "--encoding cp1251"),
    ],
)
def test_an_error_names_the_flag_on_the_command_line(tmp_path, text, options, flag):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(apcinv.DataError) as caught:
        apcinv.read(tmp_path / "a.csv", **options)
    assert flag in note_of(caught.value).for_command_line() and "--" not in str(caught.value)


def test_the_record_keeps_weights_and_remedies(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE + "32,2000,Suppressed\n")
    with pytest.warns(apcinv.APCWarning) as caught:
        fact, alert = apcinv.read(tmp_path / "a.csv").attrs["notes"]
    assert (fact.weight, alert.weight) == (Weight.FACT, Weight.WARNING)
    for note in (alert, note_of(caught[0].message)):
        assert note.for_command_line().endswith("pass --missing drop.")

"""No output replaces an input or a read-only file, and failures of the system give messages."""

import errno
import gzip
import io
import itertools
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import apcinv
from apcinv._utils.progress import _Forgiving, progress
from apcinv.cli import main
from tests.bamp.support import job
from tests.cli.support import run
from tests.reading.support import SAMPLES
from tests.support import model, table

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs links and /dev/full")
DATA = table()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    DATA.to_csv("d.csv", index=False)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(message, *arguments):
    before, result = contents(), run(*arguments)
    assert result.exit_code == 2 and message in result.stderr
    assert contents() == before


@pytest.mark.parametrize("name", ["./d.csv", "~/d.csv", "no/../d.csv", "soft.csv", "hard.csv"])
def test_no_spelling_of_an_input_is_written(name):
    os.symlink("d.csv", "soft.csv")
    os.link("d.csv", "hard.csv")
    assert_refused("overwrite its input", "anova", "d.csv", "-o", name)
    assert_refused("overwrite its input", "fit", name, "-o", "d.csv")


def test_an_exposure_file_and_bundled_data_are_inputs():
    shutil.copy("d.csv", "e.html")
    assert_refused("its input", "report", "d.csv", "--exposure-file", "e.html", "-o", "e.html")
    with pytest.raises(apcinv.APCError, match="its input"):
        apcinv._utils.files.check_writable(
            Path(apcinv.datasets.__file__).parent / "us_lung_cancer.csv"
        )


@pytest.mark.parametrize(("source", "output"), [("dic", "txt"), ("txt", "dic"), ("txt.gz", "dic")])
def test_both_files_of_a_seer_export_are_inputs(source, output):
    for suffix in ("dic", "txt"):
        shutil.copy(SAMPLES / f"seer_numeric.{suffix}", f"s.{suffix}")
    Path("s.txt.gz").write_bytes(gzip.compress(Path("s.txt").read_bytes()))
    assert_refused("its input", "anova", f"s.{source}", "--format", "csv", "-o", f"s.{output}")


@pytest.mark.filterwarnings("ignore:The counts vary")
def test_save_spares_a_file_that_was_read_until_it_is_deleted():
    result = model(apcinv.read("d.csv")).anova()
    os.replace(shutil.copy("d.csv", "edited.csv"), "d.csv")
    with pytest.raises(apcinv.APCError, match="its input"):
        result.save("~/d.csv")
    os.remove("d.csv")
    result.save("d.csv")
    result.save("d.csv")
    assert "deviance" in Path("d.csv").read_text()


def test_a_read_only_file_stays():
    Path("t.csv").write_text("final")
    os.chmod("t.csv", 0o444)
    assert_refused("read-only", "anova", "d.csv", "-o", "t.csv")


@pytest.mark.parametrize(
    "name", ["x" * 300 + ".csv", "a\0.csv", "~no such/t.csv", "d.csv/t.csv", "loop.csv"]
)
def test_an_impossible_name_gives_a_message(name):
    os.symlink("loop.csv", "loop.csv")
    assert_refused("Cannot write", "anova", "d.csv", "-o", name)
    assert_refused("Error", "anova", name)
    for action in (apcinv.read, model(DATA).anova().save):
        with pytest.raises(apcinv.APCError):
            action(name)


def fill_disk(monkeypatch, after):
    room = [None] * after

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left")
        room.pop()

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_full_disk_leaves_the_old_file(monkeypatch):
    Path("t.xlsx").write_text("old")
    fill_disk(monkeypatch, after=0)
    monkeypatch.setattr(tempfile, "tempdir", "absent")
    assert_refused("No space left", "anova", "d.csv", "-o", "t.xlsx")


def test_a_bamp_job_writes_all_of_its_files_or_none(tmp_path, monkeypatch):
    os.mkdir("out")
    Path("out/theta2.txt").write_text("old")
    fill_disk(monkeypatch, after=6)
    assert "No space left" in job(tmp_path, {"lock": 0}).stderr
    assert os.listdir("out") == ["theta2.txt"] and Path("out/theta2.txt").read_text() == "old"


def test_a_bamp_job_spares_inputs_and_read_only_files(tmp_path):
    assert "its input" in job(tmp_path, {"lock": 0, "output file": "~/cases.txt"}).stderr
    assert "no file of results" in job(tmp_path, {"output file": "out/dic.txt"}).stderr
    os.mkdir("out")
    Path("out/z.txt").touch(0o444)  # this model has none, so it would be removed
    assert "read-only" in job(tmp_path, {"lock": 0}).stderr


def status(monkeypatch, stream, *arguments):
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as ending:
        patch.setattr(sys, "stdout", stream)
        main(list(arguments))
    return ending.value.code


@pytest.mark.parametrize("kind", ["full", "pipe", "data", "help"])
def test_standard_output_that_cannot_be_used(kind, monkeypatch, capsys):
    before, target = contents(), "d.csv" if kind == "data" else "/dev/full"
    if kind == "pipe":
        reader, target = os.pipe()
        os.close(reader)
    with open(target, "a") as stream:
        assert status(monkeypatch, stream, "anova", "-h" if kind == "help" else "d.csv") == 2
    assert "Error: " in capsys.readouterr().err and contents() == before


def test_a_terminal_that_lacks_a_character(monkeypatch):
    class Terminal(io.TextIOWrapper):
        def isatty(self):
            return True

    DATA.assign(place="Łódź").to_csv("d.csv", index=False)
    stream = Terminal(io.BytesIO(), "ascii")
    assert status(monkeypatch, stream, "anova", "d.csv", "--by", "place") == 0
    assert rb"\u0141\xf3d\u017a" in stream.buffer.getvalue()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_progress_bar_appears_only_on_a_terminal(is_terminal, monkeypatch):
    console = io.StringIO()
    console.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", console)
    clock = itertools.count(step=5)
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    assert [*progress(range(3), "Counting")] == [0, 1, 2]
    assert ("Counting" in console.getvalue()) == is_terminal


def test_a_progress_bar_outlives_its_console(monkeypatch):
    with open("/dev/full", "wb", buffering=0) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", io.TextIOWrapper(full, write_through=True))
        print("50%", file=_Forgiving(), flush=True)

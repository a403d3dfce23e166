"""The code in the README, the manual and the vignettes runs, and prints what they show after it."""

import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("vignettes/*.py")),
]


def code_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".py":
        return text
    return "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


@pytest.mark.filterwarnings("ignore:Too few rows")  # true of the first cohorts of any survey
@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.name)
def test_the_code_runs_and_shows_something(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "vignettes/data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), str(page), "exec"), {})
    printed = capsys.readouterr().out
    assert printed or len([*tmp_path.iterdir()]) > 1
    for shown in re.findall(r"^```\n\n```text\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        assert shown in printed

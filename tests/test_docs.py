"""The code in the README, the manual and the vignettes runs."""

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


@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.name)
def test_the_code_runs_and_shows_something(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "vignettes/data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), str(page), "exec"), {})
    assert capsys.readouterr().out or len([*tmp_path.iterdir()]) > 1


def test_the_readmes_table_is_what_its_code_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code_of(PAGES[0]), {})
    shown = PAGES[0].read_text(encoding="utf-8").split("```text\n")[1].split("```")[0]
    assert shown in capsys.readouterr().out

"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import sys

import pytest
from support import ROOT

import epidsl
from epidsl.cli import main
from epidsl.diagnostics import Code

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(epi|csv|console|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    """A block that starts with '# NAME' is saved as that. Formulas shown must be printed."""
    monkeypatch.chdir(tmp_path)
    names = {"epidsl": epidsl}
    for kind, text in BLOCK.findall(page.read_text("utf-8")):
        if kind == "python":
            exec(text, names)
        elif kind != "console":
            (tmp_path / text.split()[1]).write_text(text, "utf-8")
        for command in (
            re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]
            if kind == "console"
            else ()
        ):
            line, _, shown = command.partition("\n")
            monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
            with pytest.raises(SystemExit) as done:
                main()
            printed = capsys.readouterr()
            assert done.value.code == 0, printed.err
            assert all(
                formula in printed.out for formula in re.findall(r"^R0 = .*", shown, re.MULTILINE)
            )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    for path, _, anchor in re.findall(r"\]\(([^)#:]*)(#([^)]*))?\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_page_of_errors_says_what_explain_does():
    rows = re.findall(
        r"^\| ([EW]\d+) \| (.*) \|$", (ROOT / "docs" / "errors.md").read_text("utf-8"), re.MULTILINE
    )
    assert dict(rows) == {str(code): code.explanation for code in Code}


def test_the_interval_of_the_tutorial_holds_the_answer_of_the_equations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = BLOCK.findall((ROOT / "docs" / "tutorial.md").read_text("utf-8"))
    (tmp_path / "schools.epi").write_text([text for kind, text in blocks if kind == "epi"][-1])
    exec(blocks[-1][1], names := {})
    low, high = names["peaks"].quantile([0.1, 0.9], "run")
    exact = names["milder"].run(by="age").data.I.max("time")
    assert ((low < exact) & (exact < high)).all()

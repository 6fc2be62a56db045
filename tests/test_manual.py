"""The manual's examples run and print what it shows, and its links lead somewhere.

The blocks of a page run in order, in one folder. The tag of a block says how it is tested:

epi      `# NAME.epi` on the first line starts a whole model, which is saved under that name.
         `# Add to NAME.epi` starts a fragment, which is joined to a copy of that model.
         Either must pass `epidsl check` without a warning.
csv      `# NAME.csv` on the first line is the name under which it is saved.
console  Each `$ epidsl` command must succeed without a warning. Output that is shown must be the
         whole standard output, with `...` for what is left out.
python   It is run, after the page's earlier blocks.
sh, text It is not run. These are for what a test cannot run, such as installation or a formula.
"""

import doctest
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, SHARED

import epidsl
from epidsl.cli import main
from epidsl.diagnostics import Code

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(.*?)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
PUBLIC_DATA = {"season.md": [SHARED / "data" / "flusight" / "admissions.csv"]}
TAGS = {"epi", "csv", "console", "python", "sh", "text"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks_of(page):
    return BLOCK.findall(page.read_text("utf-8"))


def save(text):
    """Writes a block to the file that its first line names, and returns that file's name."""
    heading = re.match(r"# (Add to )?(\S+\.(?:epi|csv))\n", text)
    assert heading, f"the first line must name a file:\n{text}"
    is_fragment, name = heading.groups()
    if is_fragment:
        text, name = Path(name).read_text("utf-8") + text, f"longer_{name}"
    Path(name).write_text(text, "utf-8")
    return name


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and returns its standard output."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        capsys.readouterr()
        program, *words = shlex.split(line, comments=True)
        assert program == "epidsl"
        monkeypatch.setattr(sys, "argv", [program, *words])
        with pytest.raises(SystemExit) as done:
            main()
        printed = capsys.readouterr()
        assert done.value.code == 0, f"{line}\n{printed.err}"
        assert "warning[" not in printed.err, f"{line}\n{printed.err}"
        return printed.out

    return run


@each_page
def test_every_block_says_how_it_is_tested(page):
    assert [text for tag, text in blocks_of(page) if tag not in TAGS] == []


@each_page
@pytest.mark.filterwarnings("error::epidsl.ModelWarning")
def test_examples_run(page, command):
    names = {"epidsl": epidsl}
    for path in PUBLIC_DATA.get(page.name, ()):
        if not path.exists():
            pytest.skip(f"{path.name} is not there")
        shutil.copy(path, ".")
    for tag, text in blocks_of(page):
        if tag == "epi":
            command(f"epidsl check {save(text)}")
        elif tag == "csv":
            save(text)
        elif tag == "python":
            exec(text, names)
        elif tag == "console":
            before, *calls = re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)
            assert not before, f"output without a command:\n{text}"
            for line, _, shown in (call.partition("\n") for call in calls):
                printed = command(line)
                is_shown = doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)
                assert is_shown or not shown, f"$ {line}\n{printed}"


@each_page
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for path, _, anchor in re.findall(r"\]\(([^)#:]*)(#([^)]*))?\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", BLOCK.sub("", target.read_text("utf-8")), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])


def test_the_page_of_errors_says_what_explain_does():
    rows = re.findall(
        r"^\| ([EW]\d+) \| (.*) \|$", (ROOT / "docs" / "errors.md").read_text("utf-8"), re.MULTILINE
    )
    assert dict(rows) == {str(code): code.explanation for code in Code}


def test_the_interval_of_the_tutorial_holds_the_answer_of_the_equations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = blocks_of(ROOT / "docs" / "tutorial.md")
    save(next(text for _, text in blocks if text.startswith("# schools.epi")))
    exec(blocks[-1][1], names := {})
    low, high = names["peaks"].quantile([0.1, 0.9], "run")
    exact = names["milder"].run(by="age").data.I.max("time")
    assert ((low < exact) & (exact < high)).all()

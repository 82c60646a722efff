"""The README and the manual: the code runs, the links hold, and nothing is missing."""

import re
import shlex
import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
import typer

import symodels as sm
from symodels.cli import app

from support import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: Their code is run, and its figures are checked, by test_own.py.
ELSEWHERE = ("gallery.md", "own-model.md")
COMMANDS = typer.main.get_command(app).commands


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    """The page's own commands, but for those that need a cluster or audit whole papers."""
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    words = [shlex.split(line, comments=True) for line in lines if line.startswith("symodels ")]
    return [w[1:] for w in words if "--scheduler" not in w and (w[1] != "verify" or "--claim" in w)]


def name_of(page):
    return page.name


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p.name not in ELSEWHERE], ids=name_of
)
def test_python_blocks_run(page, scratch, capsys):
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), names)
    if page.name == "README.md":
        assert capsys.readouterr().out == blocks(page, "text")[1]
        assert (scratch / "plan.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=name_of)
def test_commands_run(page, scratch):
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")
    for words in commands(page):
        redirected = ">" in words
        done = run(*(words[:-2] if redirected else words))
        assert done.code == 0, (words, done.err)
        if redirected:
            Path(words[-1]).write_text(done.out, encoding="utf-8")


def test_the_readme_shows_what_its_paper_gives(scratch):
    Path("paper.toml").write_text(blocks(PAGES[0], "toml")[0], encoding="utf-8")
    printed = run("solve", "paper.toml", "--certify").out + run("verify", "paper.toml").out
    for part in re.split(r"\.\.\.|\n", blocks(PAGES[0], "text")[0]):
        assert " ".join(part.split()) in " ".join(printed.split())


def test_the_shown_problem_file_solves(scratch):
    Path("shown.toml").write_text(blocks(ROOT / "docs/problem-files.md", "toml")[0])
    assert sm.load("shown.toml").solve().status == "optimal"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page_and_notebook():
    readme = PAGES[0].read_text("utf-8")
    for path in [*PAGES[1:], *(ROOT / "notebooks").glob("*.ipynb")]:
        assert f"({path.relative_to(ROOT).as_posix()})" in readme


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_an_example_and_its_options_are_in_the_manual(name):
    assert re.search(rf"Example:.*symodels {name}", run(name, "--help").out, re.S)
    manual = (ROOT / "docs/command-line.md").read_text("utf-8")
    options = (o for p in COMMANDS[name].params for o in p.opts if o.startswith("--"))
    assert [option for option in options if f"`{option}" not in manual] == []


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/python.md").read_text("utf-8")
    assert [name for name in sm.__all__ if f"`{name}`" not in reference] == []

"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ("data.md", "architecture.md")
# Added to an example so that it ends soon. A later flag replaces an earlier one.
TINY = ["--rows", "3000", "--epochs", "1"]
SHORTER = {
    "qgnn-train": TINY,
    "qgnn-compare": [*TINY, "--seeds", "1"],
    "qgnn-reproduce": [*TINY, "--seeds", "1"],
    "qgnn-tune": [*TINY, "--trials", "1"],
}
FIRST = {"evaluation.md": ["qgnn-train --model compact", "qgnn-train --model compact --bits 8"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    # The results page's commands are the measurements themselves, and take hours.
    pages = [page for page in PAGES if blocks(page, language) and page.name != "results.md"]
    return [pytest.param(page, id=page.name, marks=[] if page.name in QUICK else pytest.mark.slow) for page in pages]


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_examples_run(page, cli):
    cli("python", "-c", "\n".join(blocks(page, "python")))


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_commands_run(page, cli, tmp_path):
    lines = [*FIRST.get(page.name, []), *"".join(blocks(page, "sh")).splitlines()]
    for name, *flags in (shlex.split(line, comments=True) for line in lines if line.startswith("qgnn-")):
        if "CMS_trigger.csv" in flags:
            cli("qgnn-data", "simulate", "--rows", 3000, "--out", "CMS_trigger.csv", "--force")
            flags += ["--table-rows", "2"] if name == "qgnn-reproduce" else []
        takes_finished_runs = name == "qgnn-compare" and not flags[0].startswith("-")
        cli(name, *flags, *([] if takes_finished_runs else SHORTER.get(name, [])))
    assert any(tmp_path.iterdir())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"

"""The README and the manual: their commands print what they show, and their links work.

Examples in Python are run by doctest.
"""

import re

import console
import pytest
from support import ROOT

import exactrl as rl

PAGES = console.PAGES


def text_of(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```console" in page.read_text()],
    ids=lambda page: str(page.relative_to(ROOT).with_suffix("")).removeprefix("docs/"),
)
def test_commands(page):
    for example, outcome in console.outcomes(page.read_text()):
        assert list(console.faults(example, outcome)) == [], example.command
        if not console.matches(example.shown, outcome.lines):
            real = console.refreshed(example.shown, outcome.lines)
            assert example.shown == real, f"make console rewrites the output of {example.command}"


def test_no_example_escapes_being_run():
    for page in PAGES:
        text = page.read_text()
        # A command directly below a colon is output: the advice that comes with an error.
        unrun = r"(?<!:\n)^ *exactrl (arl|design|table|monitor|simulate|verify)"
        assert not re.search(unrun, text, re.M)
        for block in re.findall(r"```python\n(.*?)```", text, re.S):
            assert block.startswith(">>>") or page.name == "architecture.md", block


def test_python_examples_can_be_typed_at_the_prompt():
    """There, an empty line ends a class or a function, though doctest lets it go on."""
    for page in PAGES:
        assert not re.search(r"^\.\.\. *\n\.\.\.  ", page.read_text(), re.M), page.name


def test_links():
    others = [ROOT / "notebooks" / "README.md"]
    for page in [*PAGES, *others, *(ROOT / "simulate" / "results").glob("*.md")]:
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    """Its tables are also the sidebar of the site."""
    listed = re.findall(r"^\| \[[^]]+\]\(([^)]+)\) \|", (ROOT / "README.md").read_text(), re.M)
    pages = {page.relative_to(ROOT).as_posix() for page in PAGES}
    assert pages - set(listed) == {"README.md"}


def test_the_api_page_has_every_public_name():
    listed = set(re.findall(r"`(\w+)[`(]", text_of("api.md")))
    assert set(rl.__all__) - listed == set()

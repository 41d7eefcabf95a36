"""The manual as a site: `sphinx-build -W -c docs . build/site`, from the top of a clone.

The site keeps the clone's layout, so the pages' relative links serve here as on a code host. What
only a site needs, its tree of contents and its API reference, is added while it is built.
"""

import gc
import inspect
import os
import re
import runpy
import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import exactrl

if TYPE_CHECKING:
    from sphinx.application import Sphinx

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = "docs/reference"
PAGES = ["*.md", "docs/*.md", "notebooks/*.md", "tables/*.md", "simulate/results/*.md"]
PAGES += ["tables/precedence/*.md"]
STUDENTS_COPY = "exactrl-course.zip"
LONG_TABLE = 12  # rows
LINE_WIDTH = 96  # characters that a block of code shows without scrolling

project, release = "exactrl", exactrl.__version__
copyright = re.findall(r"Copyright \(c\) (.*)", (ROOT / "LICENSE").read_text())[0]
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = [*PAGES, "notebooks/*.ipynb", f"{REFERENCE}/*.rst"]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath", "strikethrough"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # "$5 or $6" is not mathematics
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6
suppress_warnings = ["myst.header", "myst.strikethrough", "misc.highlighting_failure"]
smartquotes = False  # they would make a dash of the hyphens in --option
highlight_language = "none"

default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_copy_source = False


def section_of(thing: object) -> str:
    if not inspect.isclass(thing):
        return "Functions"
    kinds = {
        exactrl.Chart: "Charts",
        exactrl.Rule: "Rules",
        exactrl.Process: "Processes",
        exactrl.ARMA: "Processes",
        Exception: "Errors and warnings",
    }
    return next((title for base, title in kinds.items() if issubclass(thing, base)), "Results")


def write_reference(app: "Sphinx") -> None:
    """A page for each public name, and one that lists them."""
    titles = "Charts", "Functions", "Results", "Rules", "Processes", "Errors and warnings"
    sections: dict[str, list[str]] = {title: [] for title in titles}
    pages = {}
    for name in sorted(exactrl.__all__, key=str.lower):
        section = section_of(getattr(exactrl, name))
        sections[section].append(name)
        made_by_us = section == "Results" and name != "MarkovChain"  # so no signature is shown
        body = f".. autoclass:: exactrl.{name}{'()' if made_by_us else ''}\n"
        if section == "Functions":
            body = body.replace("autoclass", "autofunction")
        elif section != "Errors and warnings":
            body += "   :members:\n   :inherited-members: tuple\n"
            body += "   :undoc-members:\n" if section == "Results" else ""
        pages[name] = f"{name}\n{'=' * len(name)}\n\n{body}"
    index = "API reference\n=============\n\n.. module:: exactrl\n\n"
    index += "Each page describes every argument. For an overview, see :doc:`../api`.\n"
    for title, names in sections.items():
        listed = "".join(f"   {name}\n" for name in names)
        index += f"\n{title}\n{'-' * len(title)}\n\n.. autosummary::\n   :nosignatures:\n\n{listed}"
    pages["index"] = f"{index}\n.. toctree::\n   :hidden:\n   :glob:\n\n   *\n"
    (ROOT / REFERENCE).mkdir(exist_ok=True)
    (ROOT / REFERENCE / ".gitignore").write_text("*\n")
    for old in (ROOT / REFERENCE).glob("*.rst"):
        old.unlink()
    for name, text in pages.items():
        (ROOT / REFERENCE / f"{name}.rst").write_text(text, encoding="utf-8")


def wrap_sentences(block: re.Match[str]) -> str:
    """Wrap the sentences in a console example, but not its commands or the rows of its tables."""

    def wrapped(line: str) -> str:
        if line.startswith(("$", "|")) or "  " in line or " & " in line:
            return line
        return textwrap.fill(line, LINE_WIDTH, break_long_words=False, break_on_hyphens=False)

    return "\n".join(map(wrapped, block[0].split("\n")))


def adapt(app: "Sphinx", page: str, source: list[str]) -> None:
    """Read a page as a code host does, where Sphinx would stumble or be slow."""
    from markdown_it import MarkdownIt

    if not (path := ROOT / f"{page}.md").exists():
        return

    def folder(link: re.Match[str]) -> str:
        target = path.parent / link[2]
        if (target / "README.md").exists():
            return f"[{link[1]}]({link[2].rstrip('/')}/README.md)"
        return link[1] if target.is_dir() else link[0]

    def table(rows: re.Match[str]) -> str:
        if page.startswith("docs/") or "](" in rows[0]:
            return rows[0]
        html = MarkdownIt().enable("table").render(rows[0]).replace("\n", "")
        html = html.replace("<table>", '<table class="docutils">')
        return f'<div class="table-wrapper">{html}</div>\n\n'

    text = re.sub(r"(?s)```python\n(>>>.*?)\n+```", r"```pycon\n\1\n```", source[0])
    text = re.sub(r"(?s)```console\n.*?```", wrap_sentences, text)
    text = re.sub(r"\[([^][]+)\]\(([\w./-]+)\)", folder, text)
    source[0] = re.sub(rf"(?m)(?:^\|.*\n){{{LONG_TABLE},}}", table, text)


def listed_in(page: str) -> dict[str, tuple[str, str]]:
    """The documents whose links fill the first cells of a page's tables, with heading and title."""
    text = (ROOT / f"{page}.md").read_text(encoding="utf-8")
    listed: dict[str, tuple[str, str]] = {}
    for table in re.findall(r"(?m)(?:^\|.*\n)+", text):
        heading, *cells = re.findall(r"(?m)^\|([^|]*)\|", table)
        whole_cell = r"(?m)^ *\[([^]]+)\]\(([^)#:]+)\.(?:md|ipynb)\) *$"
        for title, link in re.findall(whole_cell, "\n".join(cells)):
            name = Path(os.path.normpath(Path(page).parent / link)).as_posix()
            listed.setdefault(name, (heading.strip(), title))
    return listed


def add_contents(app: "Sphinx", page: str, source: list[str]) -> None:
    """Make the sidebar. A README adopts the pages in its tables, and then any others below it.

    Each table of the top README is a group, whose caption is the heading of its first column.
    """
    if Path(page).name != "README":
        return
    homes = {Path(name).parent for name in app.env.found_docs if name.endswith("/README")}
    home = Path(page).parent

    def belongs(name: str) -> bool:
        folder = Path(name).parent.parent if name.endswith("/README") else Path(name).parent
        nearest = next((each for each in (folder, *folder.parents) if each in homes), Path())
        return name != page and nearest == home

    listed = listed_in(page)
    found = {name for name in app.env.found_docs if not name.startswith(REFERENCE)}
    names = [name for name in dict.fromkeys([*listed, *sorted(found)]) if name in found]
    groups: dict[str, list[str]] = {}
    for name in filter(belongs, names):
        if page != root_doc:
            caption, entry = "", f"/{name}"
        elif name in listed:
            caption, title = listed[name]
            entry = f"{title} </{name}>"
        else:
            caption = "Simulation studies" if name.startswith("simulate/") else "The project"
            entry = f"/{name}"
        groups.setdefault(caption, []).append(entry)
    if page == root_doc:
        groups["Reference"].append(f"/{REFERENCE}/index")
    for caption, entries in groups.items():
        options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
        source[0] += "\n".join(["\n\n```{toctree}", *options, "", *entries, "```\n"])


def add_front_page(app: "Sphinx", error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def link_students_copy(app: "Sphinx", page: str, source: list[str]) -> None:
    """The course's page has a comment where the site offers the download."""
    link = f'<p><a href="{STUDENTS_COPY}">Download the students\' copy</a> as a zip file.</p>'
    source[0] = source[0].replace("<!-- On the site, a link to the download goes here. -->", link)


def add_students_copy(app: "Sphinx", error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        students = runpy.run_path(str(ROOT / "notebooks" / "students.py"))
        students["write"](app.outdir / "notebooks" / STUDENTS_COPY)


def setup(app: "Sphinx") -> None:
    gc.set_threshold(100_000)  # collecting among the documents' nodes is slow, and frees little
    app.connect("builder-inited", write_reference)
    app.connect("source-read", adapt)
    app.connect("source-read", add_contents)
    app.connect("source-read", link_students_copy)
    app.connect("build-finished", add_front_page)
    app.connect("build-finished", add_students_copy)

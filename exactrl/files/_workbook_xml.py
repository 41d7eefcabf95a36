"""What calamine, which reads our workbooks, leaves out or cannot bear, taken from their XML.

It gives an error cell as empty, and knows nothing of hidden rows. It also sets out a sheet as a
full rectangle, so that one stray cell far away takes gigabytes. Such a sheet is rewritten as a
plain list of its cells, whose places are kept here.
"""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from typing import TypeAlias
from xml.etree import ElementTree

MAX_UNPACKED = 2_000_000_000
Area: TypeAlias = tuple[tuple[int, int], tuple[int, int]]
"""The row and column, from 0, of the top left and the bottom right cell."""

_PREFIX = rb"(?:\w+:)?"
_CELL = re.compile(rb"<(" + _PREFIX + rb"c)\b([^>]*?)(?:/>|>(.*?)</\1>)", re.S)
_PLACE = re.compile(rb"""\sr=["']([A-Z]{1,7})(\d{1,10})["']""")
_ROW = re.compile(rb"<" + _PREFIX + rb"row\b([^>]*)>")
_ROW_NUMBER = re.compile(rb"""\sr=["'](\d{1,10})["']""")
_HIDDEN = re.compile(rb"""\shidden=["'](?:1|true)["']""")
_SHEET_DATA = re.compile(rb"<(" + _PREFIX + rb")sheetData\s*>")
_TO_VALUE = rb"[^<>]*>(?:<[\w:]*f\b[^<]*(?:</[\w:]*f>)?)?<" + _PREFIX + rb"v>"  # past any formula
_NO_NUMBER = re.compile(rb""" t=(?:["']e["']|["']n["'](?=""" + _TO_VALUE + rb"[^-+.\d<]))")
"""The type of a cell that holds an error, or text that is declared to be a number."""
_NO_DATE = re.compile(rb""" s=["']\d+["'](?=""" + _TO_VALUE + rb"-?(?:\d{8}|[\d.]+[eE]\+?\d))")
"""The style of a number that is too large for a date, and stops calamine if it is styled as one."""
CELLS_TO_A_ROW = 256


@dataclass
class SheetNotes:
    """What the XML says of one sheet."""

    hidden_rows: set[int] = field(default_factory=set)
    merged: list[Area] = field(default_factory=list)
    """Only for OpenDocument, as calamine knows those of other formats."""
    places: list[tuple[int, int]] | None = None
    """If the sheet was rewritten, the row (from 1) and column (from 0) of each of its cells."""


def is_too_sparse(area: int, cells: int) -> bool:
    """Whether a rectangle is too large for the cells in it. A million places take only 32 MB."""
    return area > 10**6 + 30 * cells


def prepared(name: str, raw: bytes) -> tuple[bytes, dict[str, SheetNotes]]:
    """The workbook as calamine is to read it, and the notes on each sheet, by its title."""
    notes: dict[str, SheetNotes] = defaultdict(SheetNotes)
    if not raw.startswith(b"PK"):
        return raw, notes
    with zipfile.ZipFile(io.BytesIO(raw)) as book:
        if sum(part.file_size for part in book.infolist()) > MAX_UNPACKED:
            raise ValueError(f"{name} unpacks to more than the limit of {MAX_UNPACKED // 10**9} GB")
        parts = {part: book.read(part) for part in book.namelist()}
    changed = {}
    if "content.xml" in parts:  # OpenDocument
        _note_opendocument(name, parts["content.xml"], notes)
        error = rb' office:string-value=""(?=[^>]*type="error")| calcext:value-type="error"'
        changed["content.xml"] = re.sub(error, b"", parts["content.xml"])
    for title, part in _sheet_parts(parts).items():
        xml = _NO_DATE.sub(b"", _NO_NUMBER.sub(b' t="str"', parts[part]))
        if b"hidden=" in xml:
            rows = (row[1] for row in _ROW.finditer(xml) if _HIDDEN.search(row[1]))
            notes[title].hidden_rows = {int(x) for row in rows for x in _ROW_NUMBER.findall(row)}
        changed[part] = _as_list(xml, notes[title]) if _is_sparse(xml) else xml
    if all(parts[part] == xml for part, xml in changed.items()):
        return raw, notes
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as book:
        for part, xml in (parts | changed).items():
            book.writestr(part, xml)
    return copy.getvalue(), notes


def _sheet_parts(parts: dict[str, bytes]) -> dict[str, str]:
    """The part of an xlsx file that holds each sheet, by the sheet's title."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= parts.keys():
        return {}
    targets = {
        link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:]
        for link in ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    }
    found = {}
    for sheet in ElementTree.fromstring(parts["xl/workbook.xml"]).iterfind(".//{*}sheet"):
        target = targets.get(_attributes(sheet).get("id"))
        if target in parts:
            found[sheet.get("name", "")] = target
    return found


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Without their namespaces."""
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _is_sparse(xml: bytes) -> bool:
    """Rows come in order, so the last cell has the highest. Most sheets end before column AA."""
    end = xml.rfind(b"sheetData>")
    last_cells = xml[max(end - 100_000, 0) : end]  # a cell holds at most 32,767 characters
    rows = [row for _, row in _PLACE.findall(last_cells)] + _ROW_NUMBER.findall(last_cells)
    height = max(map(int, rows), default=0)
    far_columns = set(re.findall(rb""" r=["']([A-Z]{2,7})\d""", xml))
    width = max(map(_column_number, far_columns), default=25) + 1
    return is_too_sparse(height * width, (xml.count(b"v>") + xml.count(b"is>")) // 2)


def _column_number(letters: bytes) -> int:
    """0 for A, 26 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _as_list(xml: bytes, notes: SheetNotes) -> bytes:
    """The sheet with its filled cells side by side. Cells that give no place follow one another."""
    opening = _SHEET_DATA.search(xml)
    if not opening:
        return xml
    prefix = opening[1]
    end = xml.rfind(b"</%bsheetData>" % prefix)
    cells, notes.places = [], []
    row, column = 1, -1
    for cell in _CELL.finditer(xml, opening.end(), end):
        place = _PLACE.search(cell[2])
        row, column = (int(place[2]), _column_number(place[1])) if place else (row, column + 1)
        if cell[3]:
            cells.append(b"<%b%b>%b</%b>" % (cell[1], _PLACE.sub(b"", cell[2]), cell[3], cell[1]))
            notes.places.append((row, column))
    rows = [
        b"<%brow>%b</%brow>" % (prefix, b"".join(cells[at : at + CELLS_TO_A_ROW]), prefix)
        for at in range(0, len(cells), CELLS_TO_A_ROW)
    ]
    head = re.sub(rb"<" + _PREFIX + rb"dimension\b[^>]*/>", b"", xml[: opening.end()])
    return b"".join([head, *rows, xml[end:]])


def _note_opendocument(name: str, xml: bytes, notes: dict[str, SheetNotes]) -> None:
    """Find each sheet's hidden rows and merged cells, and refuse one that is too sparse."""
    sheet, row, height, width, cells = SheetNotes(), 0, 0, 0, 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "table":
            if is_too_sparse(height * width, cells):
                raise ValueError(
                    f"{name} has a cell as far off as row {height:,} or column {width:,}: delete "
                    "it, or save the file as xlsx"
                )
            notes[_attributes(element).get("name", "")] = sheet
            sheet, row, height, width, cells = SheetNotes(), 0, 0, 0, 0
        elif tag == "table-row":
            about = _attributes(element)
            repeats = _count(about, "number-rows-repeated")
            filled, end = _opendocument_row(element, row, sheet)
            if filled:
                height, width, cells = (
                    row + repeats,
                    max(width, end),
                    cells + filled * min(repeats, 1000),
                )
                if about.get("visibility", "visible") != "visible":
                    sheet.hidden_rows.update(range(row + 1, row + min(repeats, 1000) + 1))
            row += repeats
            element.clear()


def _count(attributes: dict[str, str], name: str) -> int:
    """How often a row or a cell is repeated, or how far it spans."""
    text = attributes.get(name, "1")
    if not text.isdecimal():
        raise ElementTree.ParseError(f"{name} is {text!r:.30}, and no number")
    return int(text)


def _opendocument_row(element: ElementTree.Element, row: int, sheet: SheetNotes) -> tuple[int, int]:
    """How many cells of a row are filled, and where the last one ends. It notes merged cells."""
    column = filled = end = 0
    for cell in element:
        about = _attributes(cell)
        repeats = _count(about, "number-columns-repeated")
        down, along = (_count(about, f"number-{x}-spanned") for x in ("rows", "columns"))
        if down * along > 1:
            sheet.merged.append(((row, column), (row + down - 1, column + along - 1)))
        column += repeats
        if len(cell) or "value-type" in about:
            filled, end = filled + min(repeats, 1000), column
    return filled, end

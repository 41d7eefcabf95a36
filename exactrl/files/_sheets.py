"""The sheet of a workbook that holds the data, as rows of text."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection
from decimal import Decimal

from exactrl.files._numbers import is_number, key

MAX_UNPACKED = 2_000_000_000


def sheet_rows(
    name: str, raw: bytes, sheet: str | None, wanted: Collection[str]
) -> tuple[str, list[list[str]]]:
    """The title and rows of the sheet that is named, has the wanted columns, or has the numbers."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors(name, raw)))
        sheets = {t: book.get_sheet_by_name(t) for t in book.sheet_names if sheet in (None, t)}
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise ValueError(f"{name} cannot be read as a spreadsheet: {error}") from None
    tops = {
        title: [list(map(_text, row)) for row in each.to_python(nrows=200)]
        for title, each in sheets.items()
        if each.height
    }
    keys = set(map(key, wanted))
    named = [t for t, rows in tops.items() if keys and any(keys <= {*map(key, r)} for r in rows)]
    counts = {t: sum(any(map(is_number, row)) for row in tops[t]) for t in named or tops}
    titles = list(counts)
    for least in (1, 3, 5):  # notes hold a number or two, such as a version or a year
        if least == 1 or max(counts.values(), default=0) >= 2 * least:
            titles = [title for title in titles if counts[title] >= least] or titles
    if len(titles) != 1:
        choices = ", ".join(map(repr, titles or book.sheet_names))
        raise ValueError(f"{name}: give --sheet, one of {choices} with data")
    rows = sheets[titles[0]].to_python(skip_empty_area=False)
    return titles[0], [[_text(cell) for cell in row] for row in rows]


def _with_errors(name: str, raw: bytes) -> bytes:
    """The workbook with its error cells made text, since calamine would give them as empty."""
    if not raw.startswith(b"PK"):
        return raw
    with zipfile.ZipFile(io.BytesIO(raw)) as book:
        if sum(part.file_size for part in book.infolist()) > MAX_UNPACKED:
            raise ValueError(f"{name} unpacks to more than the limit of {MAX_UNPACKED // 10**9} GB")
        parts = {part: book.read(part) for part in book.namelist()}
    changes = 0
    for part, xml in parts.items():
        if "worksheets/" in part:
            parts[part], count = re.subn(rb""" t=["']e["']""", b' t="str"', xml)
        elif part == "content.xml":  # OpenDocument
            error = rb' office:string-value=""(?=[^>]*type="error")| calcext:value-type="error"'
            parts[part], count = re.subn(error, b"", xml)
        else:
            continue
        changes += count
    if not changes:
        return raw
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as book:
        for part, xml in parts.items():
            book.writestr(part, xml)
    return copy.getvalue()


def _text(cell: object) -> str:
    """A typed cell as text. Numbers get an exponent, so that no decimal mark is in doubt."""
    if type(cell) is float and not cell.is_integer():
        _, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * (cell < 0)}{''.join(map(str, digits))}e{exponent}"
    return str(int(cell) if type(cell) is float else cell).strip()

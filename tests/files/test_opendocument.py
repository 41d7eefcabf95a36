"""OpenDocument spreadsheets, written here as LibreOffice writes them."""

import zipfile

import pytest

_SPACES = {
    name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"
    for name in ("office", "table", "text", "style", "manifest")
} | {"calcext": "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"}
_DECLARED = " ".join(f'xmlns:{name}="{space}"' for name, space in _SPACES.items())
_TYPE = "application/vnd.oasis.opendocument.spreadsheet"
COVERED = "<table:covered-table-cell/>"
ERROR = (
    '<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value="" '
    'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
)


def cell(value, more=""):
    if str(value).startswith("<"):
        return value
    kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
    text = f"<text:p>{value}</text:p>"
    return f'<table:table-cell office:value-type="{kind}" {more}>{text}</table:table-cell>'


def empty(count):
    return f'<table:table-cell table:number-columns-repeated="{count}"/>'


def row(*cells, more=""):
    return f"<table:table-row {more}>{''.join(map(cell, cells))}</table:table-row>"


def repeated(count, *cells):
    return row(*cells, more=f'table:number-rows-repeated="{count}"')


def write(**sheets):
    """The file book.ods. A sheet whose name begins with "hidden" is hidden."""
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{name[:6]}">{"".join(rows)}'
        "</table:table>"
        for name, rows in sheets.items()
    )
    styles = (
        '<office:automatic-styles><style:style style:name="hidden" style:family="table">'
        '<style:table-properties table:display="false"/></style:style></office:automatic-styles>'
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile("book.ods", "w") as book:
        book.writestr("mimetype", _TYPE)
        book.writestr("META-INF/manifest.xml", f"<manifest:manifest {_DECLARED}/>")
        content = f"<office:document-content {_DECLARED}>{styles}{body}</office:document-content>"
        book.writestr("content.xml", content)


VALUES = [10.5, 9.25, 11.5, 10.25]
TABLE = [row("mm"), *map(row, VALUES)]


def test_the_empty_rest_of_a_sheet_is_passed_over(monitor):
    rows = [row("mm", empty(16383)), *(row(x, empty(16383)) for x in VALUES)]
    write(data=[*rows, repeated(1048570, empty(16384))])
    assert monitor.values("i-mr book.ods") == VALUES


def test_repeated_rows_and_cells_are_each_read(monitor):
    twice = cell(2.5, 'table:number-columns-repeated="2"')
    write(data=[row("x1", "x2", "x3"), repeated(2, twice, 4), row(3.5, 1.5, 2.5)])
    assert monitor.values("xbar-r book.ods") == [3, 3, 2.5]


def test_a_visible_sheet_is_preferred(monitor):
    write(hidden=[row("mm"), *map(row, [1.5, 7.5, 2.5, 4.5, 3.5])], data=TABLE)
    assert monitor.values("i-mr book.ods") == VALUES
    assert monitor.values("i-mr book.ods --sheet hidden")[0] == 1.5


@pytest.mark.parametrize("state", ["collapse", "filter"])
def test_hidden_rows_are_named(monitor, state):
    hidden = row(9.5, more=f'table:visibility="{state}" table:number-rows-repeated="2"')
    group = f"<table:table-row-group>{hidden}</table:table-row-group>"
    write(data=[repeated(2, empty(3)), *TABLE, group])
    assert "2 hidden row(s) with the rest, the first being row 8" in monitor("i-mr book.ods")[1]


def test_merged_cells(monitor):
    def down(value):
        return cell(value, 'table:number-columns-spanned="1" table:number-rows-spanned="2"')

    rows = [("day", "mm"), (down("a"), 1.5), (COVERED, 2.5), (down("b"), 4.5), (COVERED, 3.5)]
    rows += [(down("c"), down(6.5)), (COVERED, COVERED)]
    write(data=[row(empty(2), *cells) for cells in rows])
    found = monitor.report("xbar-r book.ods --sample day --each")
    assert [(x["label"], x["statistic"], x["spread"]) for x in found] == [
        ("a", 2, 1),
        ("b", 4, 1),
        ("c", 6.5, None),
    ]


def test_an_error_is_no_empty_cell_and_harms_only_its_own_column(monitor):
    write(data=[*TABLE[:3], row(ERROR), *TABLE[3:]])
    found, errors = monitor("i-mr book.ods")
    assert (found, "row 4" in errors, "#DIV/0!" in errors) == (None, True, True)
    write(data=[row("mm", "ratio"), *(row(x, ERROR) for x in VALUES)])
    assert monitor.values("i-mr book.ods --value mm") == VALUES


@pytest.mark.parametrize(
    "far",
    [
        [repeated(900_000, empty(1)), row(empty(16000), "note")],
        [repeated(1_000_000, cell(1.5, 'table:number-columns-repeated="16000"'))],
    ],
)
def test_a_sheet_that_would_fill_the_memory_is_refused(monitor, far):
    write(data=[*TABLE, *far])
    found, errors = monitor("i-mr book.ods")
    assert found is None
    assert "book.ods" in errors


def test_damage_is_a_plain_error(monitor):
    write(data=[*TABLE, "<table:table-row>"])
    assert "cannot be read as a spreadsheet" in monitor("i-mr book.ods")[1]
    write(data=[*TABLE, repeated("many", 1.5)])
    assert "cannot be read as a spreadsheet" in monitor("i-mr book.ods")[1]

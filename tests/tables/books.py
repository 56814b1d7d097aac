"""Writes the same sheets as xlsx, xls or ods. A cell is a value, or a `Cell` with more to it."""

import datetime
import io
import zipfile
from typing import NamedTuple
from xml.sax.saxutils import escape

import openpyxl
import xlwt

FORMATS = ("xlsx", "xls", "ods")


class Cell(NamedTuple):
    value: object = None
    format: str = ""
    rows: int = 1  # merged
    formula: str = ""


def book(kind, **sheets):
    sheets = {
        name: [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in rows]
        for name, rows in sheets.items()
    }
    stream = io.BytesIO()
    {"xlsx": _xlsx, "xls": _xls, "ods": _ods}[kind](sheets, stream)
    return stream.getvalue()


def repacked(content, change):
    """The archive `content`, with `change(name, bytes)` applied to each member."""
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return stream.getvalue()


def _cells(rows):
    return ((r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row))


def _stored(cell):
    """The value and format in Excel, where a span of time is a number of days."""
    if isinstance(cell.value, datetime.timedelta):
        return cell.value / datetime.timedelta(days=1), cell.format or "[h]:mm:ss"
    is_date = isinstance(cell.value, datetime.date)
    return cell.value, "yyyy-mm-dd hh:mm:ss" if is_date else "General"


def _xlsx(sheets, stream):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for r, c, cell in _cells(rows):
            value, number_format = _stored(cell)
            if value is not None or cell.formula:
                written = sheet.cell(r + 1, c + 1, f"={cell.formula}" if cell.formula else value)
                written.number_format = number_format
            if cell.rows > 1:
                sheet.merge_cells(None, r + 1, c + 1, r + cell.rows, c + 1)
    workbook.save(stream)


def _xls(sheets, stream):
    workbook = xlwt.Workbook(style_compression=2)
    for name, rows in sheets.items():
        sheet = workbook.add_sheet(name)
        for r, c, cell in _cells(rows):
            value, number_format = _stored(cell)
            if value is not None or cell.formula:
                value = xlwt.Formula(cell.formula) if cell.formula else value
                style = xlwt.easyxf(num_format_str=number_format)
                sheet.write_merge(r, r + cell.rows - 1, c, c, value, style)
    workbook.save(stream)


def _ods_cell(cell):
    value, shown = cell.value, str(cell.value)
    if cell.formula:
        return f'<table:table-cell table:formula="of:={cell.formula}"/>'
    if value is None:
        return "<table:table-cell/>"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        typed = f'"time" office:time-value="PT{minutes // 60:02}H{minutes % 60:02}M{seconds:02}S"'
        shown = f"{minutes // 60 % 24}:{minutes % 60:02}"
        shown = f"{minutes % 60:02}:{seconds:02}" if cell.format == "mm:ss" else shown
    elif isinstance(value, datetime.date):
        typed = f'"date" office:date-value="{value.isoformat()}"'
    else:
        typed = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    span = f' table:number-rows-spanned="{cell.rows}"' * (cell.rows > 1)
    text = f"<text:p>{escape(shown)}</text:p>"
    return f"<table:table-cell office:value-type={typed}{span}>{text}</table:table-cell>"


def _ods(sheets, stream):
    tables = ""
    for name, rows in sheets.items():
        cells = ("".join(map(_ods_cell, row or [Cell()])) for row in rows)
        tables += f'<table:table table:name="{name}">'
        tables += "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
        # LibreOffice ends a sheet with all its empty rows.
        tables += '<table:table-row table:number-rows-repeated="1048000">'
        tables += '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
        tables += "</table:table>"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>{tables}"
            "</office:spreadsheet></office:body></office:document-content>",
        )

"""Render a table for Word and for Excel."""

import io
import math
import zipfile
from typing import Any

import pandas as pd

from apcinv._extras import require
from apcinv.tables.content import Column, Content, Panel, one_line


def to_docx(content: Content) -> bytes:
    docx = require("docx", "word", "Word files")
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = docx.shared.Cm(1.5)
    document.styles["Normal"].font.name = "Arial"
    document.styles["Normal"].font.size = docx.shared.Pt(9)
    document.styles["Normal"].paragraph_format.space_after = docx.shared.Pt(2)
    document.add_paragraph().add_run(one_line(content.caption)).bold = True
    for panel in content.panels:
        if panel.title:
            document.add_paragraph().add_run(one_line(panel.title)).italic = True
        _add_table(docx, document, panel)
        document.add_paragraph()
    for note in content.notes:
        document.add_paragraph(one_line(note))
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _add_table(docx: Any, document: Any, panel: Panel) -> None:
    rows = [tuple(panel.headers()), *panel.rows()]
    table = document.add_table(0, len(panel.columns))
    widths = [docx.shared.Pt(14 + 5.2 * max(map(len, cells))) for cells in zip(*rows, strict=True)]
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for number, row in enumerate(rows):
        # Three rules, as in booktabs.
        sides = ["top", "bottom"] if number == 0 else ["bottom"] * (number == len(rows) - 1)
        for cell, text, column in zip(table.add_row().cells, row, panel.columns, strict=True):
            cell.text = one_line(text)
            cell.paragraphs[0].alignment = 0 if column.is_text else 2
            if sides:
                rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
                borders = f"<w:tcBorders {docx.oxml.ns.nsdecls('w')}>{rules}</w:tcBorders>"
                element = cell._tc  # noqa: SLF001  (python-docx has no public way to borders)
                element.get_or_add_tcPr().append(docx.oxml.parse_xml(borders))


def to_xlsx(content: Content) -> bytes:
    """Numbers are stored in full, and formatted to show the usual digits."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.properties.creator = None
    sheet, widths = book.active, {1: 8}

    def write(row: int, position: int, value: Any) -> Any:
        cell = sheet.cell(row, position, one_line(value) if isinstance(value, str) else value)
        if isinstance(value, str):
            cell.data_type = "s"  # never a formula
        return cell

    write(1, 1, content.caption).font = Font(bold=True)
    row = 3
    for panel in content.panels:
        if panel.title:
            write(row, 1, panel.title).font = Font(italic=True)
            row += 1
        for position, column in enumerate(panel.columns, 1):
            header = write(row, position, column.header)
            header.font, header.border = Font(bold=True), Border(bottom=Side("thin"))
            header.alignment = Alignment(horizontal="left" if column.is_text else "right")
            shown, number_format = column.cells(), _number_format(column)
            for below, (value, text) in enumerate(zip(column.values, shown, strict=True), row + 1):
                if not pd.isna(value):
                    is_number = column.kind not in ("text", "written") and math.isfinite(value)
                    write(
                        below, position, value if is_number else text
                    ).number_format = number_format
            widths[position] = max(widths.get(position, 0), *map(len, [column.header, *shown]))
        row += len(panel.columns[0].values) + 2
    for below, note in enumerate(content.notes, row):
        write(below, 1, note)
    for position, width in widths.items():
        sheet.column_dimensions[get_column_letter(position)].width = width + 3
    return _packed(book)


def _number_format(column: Column) -> str:
    if column.is_text:
        return "@"
    plain = f"{0:.{column.decimals()}f}"
    return f'[<0.001]"<0.001";{plain}' if column.kind == "pvalue" else plain


def _packed(book: Any) -> bytes:
    """In memory. `Workbook.save` uses a temporary file, and cannot recover from a full disk."""
    from openpyxl.worksheet._writer import WorksheetWriter
    from openpyxl.writer.excel import ExcelWriter

    class InMemory(ExcelWriter):
        def write_worksheet(self, sheet: Any) -> None:
            writer = WorksheetWriter(sheet, io.BytesIO())
            writer.write()
            archive.writestr(sheet.path[1:], writer.read())
            self.manifest.append(sheet)

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        InMemory(book, archive).write_data()
    return buffer.getvalue()

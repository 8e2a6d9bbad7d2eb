"""Workbooks for the tests of spreadsheets."""

import openpyxl


def write_workbook(path, sheets, hidden=()):
    """A cell that is a pair is a value with its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row, cells in enumerate(rows, 1):
            for column, content in enumerate(cells, 1):
                value, number_format = content if isinstance(content, tuple) else (content, None)
                cell = sheet.cell(row, column, value)
                cell.number_format = number_format or cell.number_format
    book.save(path)
    return path

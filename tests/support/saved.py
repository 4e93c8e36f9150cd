"""The ways in which people save a text or a table. Each gives the file's bytes."""

import io
import unicodedata

import openpyxl

TEXT_FORMS = {
    "UTF-8": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
}


def workbook(rows, change=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def as_csv(rows, separator=",", number=str):
    def cell(value):
        return value if isinstance(value, str) else number(value)

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def _with_comma(number):
    return str(number).replace(".", ",")


def _headed(rows, change):
    return as_csv([[change(heading) for heading in rows[0]], *rows[1:]]).encode()


TABLE_FORMS = {
    **{name: lambda rows, save=save: save(as_csv(rows)) for name, save in TEXT_FORMS.items()},
    "semicolons": lambda rows: as_csv(rows, ";").encode(),
    "tabs": lambda rows: as_csv(rows, "\t").encode(),
    "sep line": lambda rows: ("sep=;\n" + as_csv(rows, ";")).encode(),
    "decimal commas": lambda rows: as_csv(rows, ";", _with_comma).encode(),
    "upper-case headings": lambda rows: _headed(rows, str.upper),
    "headings with spaces": lambda rows: _headed(rows, " {} ".format),
    "title": lambda rows: as_csv([["Week 12"], [], *rows]).encode(),
    "empty rows": lambda rows: as_csv(
        line for row in rows for line in (row, [], ["", ""])
    ).encode(),
    "extra columns": lambda rows: as_csv(["note", *row, "by"] for row in rows).encode(),
    "whole numbers as 2.0": lambda rows: as_csv(
        rows, ",", lambda value: str(float(value))
    ).encode(),
    "xlsx": workbook,
    "xlsx with a title": lambda rows: workbook([["Week 12"], [], *([None, *row] for row in rows)]),
    "all at once": lambda rows: (
        ("sep=;\nWeek 12\n\n" + as_csv(([*row, "note"] for row in rows), ";", _with_comma))
        .replace("\n", "\r\n")
        .encode("utf-16")
    ),
}

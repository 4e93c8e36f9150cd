"""Writing a user's text to a CSV file, so that a spreadsheet keeps it as text."""

import re

from models.files.cells import safe_cell

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_PLAIN_NUMBER = re.compile(r"0|[1-9]\d{0,10}", re.ASCII)  # a longer one shows as 1.2E+11
_CONVERTED = re.compile(  # text that a spreadsheet turns into a number, date, time or boolean
    rf"[\d.][\d.,:/ -]*(e[+-]?\d+|%| ?[ap]m)?|{_MONTH}[ /-]?\d[\d ,/-]*"
    rf"|\d+[ /-]?{_MONTH}[\d /-]*|true|false",
    re.ASCII | re.IGNORECASE,
)


def text_cell(text: str) -> str:
    """Quote a text cell, because a spreadsheet may also split at semicolons and tabs."""
    changed = _CONVERTED.fullmatch(text) and not _PLAIN_NUMBER.fullmatch(text)
    cell = f'="{text}"' if changed else safe_cell(text)
    return '"' + cell.replace('"', '""') + '"'

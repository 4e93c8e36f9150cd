"""The units that a table names: in a heading's remark, as in `Due (min)`, or in a row of units."""

import re

_SPELLINGS = {
    "ms": "ms msec millisecond milliseconds millisekunden",
    "s": "s sec secs second seconds sek sekunde sekunden sekunder seconde secondes secondi seg"
    " segundo segundos сек 秒 초",
    "min": "m mn min mins minute minutes minuten minuter minutter minuti minuto minutos minut"
    " minuty мин 分 分钟 分鐘 분",
    "h": "h hr hrs hour hours std stunde stunden heure heures hora horas ora ore uur uren timmar"
    " timer godz hod ч час 時間 小时 小時 시간",
    "days": "d day days tag tage tagen j jour jours día días dia dias giorni dagen dagar dage dni"
    " дни 日 天 일",
    "weeks": "w wk wks week weeks cw kw woche wochen semaine semaines semana semanas 週 周 주",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_PIECE = (
    "(?:part|piece|pc|pce|unit|item|job|no|pièce|pieza|unité)s?|each|ea|st|stk|stck|stück|teile?"
    "|einheit(?:en)?|unidad(?:es)?|pz|個|件|개"
)
_PIECES = re.compile(rf"(?:{_PIECE})(?:\(\w+\))?\.?", re.IGNORECASE)  # also `Unit(s)`
_WITH_PIECES = re.compile(rf"(?<=\d)\s?(?:{_PIECE})\.?$", re.IGNORECASE)
# This matches `min/pc`, but not `pcs/min` or `min/100`, which are not the time of one job.
_REMARK = re.compile(
    rf"(?:(?:in|en|em|i) )?(\w+)\.?(?:(?: ?/ ?| (?:per|pro|je|par|por) )(?:{_PIECE})\.?)?"
)
_NOT_UNITS = ("", "optional", "required")


def unit_in(remark: str) -> str | None:
    """Return the unit of time that a remark names, in any of several languages, or None."""
    found = _REMARK.fullmatch(" ".join(remark.casefold().split()))
    return _UNITS.get(found[1]) if found else None


def is_pieces(unit: str) -> bool:
    """Return whether a unit of measure counts single pieces, as `pcs`, `EA` and `Units` do."""
    return bool(_PIECES.fullmatch(unit))


def without_pieces(text: str) -> str:
    """Return the number in a quantity such as `5 pcs`."""
    return _WITH_PIECES.sub("", text)


def unit_problem(remark: str, time_unit: str | None) -> str | None:
    """Say why the numbers under a remark may not be times in the plant's unit, or return None.

    The text continues a sentence that starts with the heading.
    """
    unit = unit_in(remark)
    if remark.strip().casefold() in _NOT_UNITS or (unit and unit == time_unit):
        return None
    wanted = f"the plant's unit ({time_unit})" if time_unit else "the plant's unit"
    cause = f"gives the unit {unit}" if unit else "has a remark that could be a unit"
    return f"{cause}. Give times in {wanted}, under a heading with no remark."

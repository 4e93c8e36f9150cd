"""Building HTML safely: a plain `str` is always escaped, and only `Html` is markup."""

from collections.abc import Iterable, Sequence
from html import escape

from shopfloor.common.text import plain


class Html(str):
    """Text that is already markup, and is not escaped again."""


def joined(content: Iterable[object]) -> Html:
    """Join the content into markup. Text is escaped, and None is left out."""
    return Html(
        "".join(
            item if isinstance(item, Html) else escape(plain(item))
            for item in content
            if item is not None
        )
    )


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    """Return an HTML element, without any content or attribute that is None.

    Write `class_` for `class`, and `aria_label` for `aria-label`.
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{joined(content)}</{name}>")


def _attribute(value: object) -> str:
    return f"{round(value, 1):g}" if isinstance(value, float) else escape(plain(value))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> Html:
    """Return a table, with the first `left` columns aligned left and the others right."""

    def line(cell: str, values: Sequence[object]) -> Html:
        aligned = (None if column < left else "n" for column in range(len(values)))
        return tag(
            "tr", *(tag(cell, value, class_=at) for value, at in zip(values, aligned, strict=True))
        )

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", headings)), body), class_="wide")


def section(title: str, *content: object) -> Html:
    """Return a section with a heading."""
    return tag("section", tag("h2", title), *content)


def note(*content: object) -> Html:
    """Return a paragraph in small print."""
    return tag("p", *content, class_="note")


def percent(share: float | None) -> str:
    """Return a share in percent, with one decimal."""
    return "-" if share is None else f"{share:.1%}"


def abnormal(text: str) -> Html:
    """Return text that is marked as abnormal, by a colour and by a symbol."""
    return tag("strong", f"▲ {text}", class_="abnormal")

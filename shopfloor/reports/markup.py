"""HTML in which a plain `str` is always text."""

from collections.abc import Iterable, Sequence
from html import escape

from shopfloor.common.text import plain


class Html(str):
    """Markup that `tag` made."""


def joined(content: Iterable[object]) -> Html:
    return Html(
        "".join(
            it if isinstance(it, Html) else escape(plain(it)) for it in content if it is not None
        )
    )


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    """`class_` is `class`, and `aria_label` is `aria-label`. None is left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{joined(content)}</{name}>")


def _attribute(value: object) -> str:
    return f"{round(value, 1):g}" if isinstance(value, float) else escape(plain(value))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> Html:
    """The first `left` columns are aligned left, the others right."""

    def line(cell: str, values: Sequence[object]) -> Html:
        aligned = (None if column < left else "n" for column in range(len(values)))
        return tag(
            "tr", *(tag(cell, it, class_=at) for it, at in zip(values, aligned, strict=True))
        )

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", headings)), body), class_="wide")


def section(title: str, *content: object) -> Html:
    return tag("section", tag("h2", title), *content)


def note(*content: object) -> Html:
    return tag("p", *content, class_="note")


def abnormal(text: str) -> Html:
    return tag("strong", f"▲ {text}", class_="abnormal")

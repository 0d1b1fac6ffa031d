"""HTML in which text stays text: whatever is not marked as `Html` is escaped."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that is safe as it stands."""


def joined(parts: Iterable[object]) -> Html:
    # A file's name need not be valid Unicode.
    texts = (p if isinstance(p, Html) else escape(str(p)).encode(errors="replace").decode() for p in parts)
    return Html("".join(texts))


def start_tag(name: str, /, **attributes: object) -> Html:
    """An attribute that is a keyword of Python ends in an underscore."""
    spelt = "".join(f' {key.rstrip("_")}="{joined([str(value)])}"' for key, value in attributes.items())
    return Html(f"<{name}{spelt}>")


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    return Html(f"{start_tag(name, **attributes)}{joined(content)}</{name}>")


def html_table(header: Sequence[object], rows: Iterable[Sequence[object]], **attributes: object) -> Html:
    head = [tag("thead", tag("tr", *(tag("th", cell) for cell in header)))] if header else []
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", *head, tag("tbody", *body), **attributes)


def bullets(items: Iterable[object]) -> Html:
    listed = [tag("li", item) for item in items]
    return tag("ul", *listed) if listed else Html()

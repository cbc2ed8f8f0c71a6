"""How results show in a notebook."""

import html
from collections.abc import Mapping, Sequence
from typing import Any


def html_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """A table of rows that have the same keys."""

    def line(tag: str, values: Any) -> str:
        texts = (f"{value:.9g}" if isinstance(value, float) else str(value) for value in values)
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(line("td", row.values()) for row in rows)
    return f"<table>{line('th', rows[0])}{body}</table>"

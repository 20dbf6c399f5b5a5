"""Text and HTML for a terminal or a notebook. What a driver says is shown, and never obeyed."""

from __future__ import annotations

import html

# MathJax would take what lies between two $ for a formula.
_NO_MATH = 'class="tex2jax_ignore mathjax_ignore"'


def text(value: str, keep: str = "\n") -> str:
    return "".join(it if it.isprintable() or it in keep else ascii(it)[1:-1] for it in value)


def text_table(headings: list[str], rows: list[list[str]]) -> str:
    table = [[text(cell, keep="") for cell in row] for row in [headings, *rows]]
    widths = [max(map(len, column)) for column in zip(*table)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def _element(tag: str, value: str) -> str:
    return f'<{tag} style="text-align: left; white-space: pre-wrap">{html.escape(text(value))}</{tag}>'


def html_table(headings: list[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(_element(tag, cell) for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table {_NO_MATH}><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"


def html_note(title: str, body: str) -> str:
    return f"<p {_NO_MATH}>{_element('b', title)}<br>{_element('span', body)}</p>"

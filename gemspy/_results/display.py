"""Printing objects in a terminal and in a notebook."""

import html

import pandas as pd


class Displayed:
    """A base for results that print as a title, tables and notes. A subclass writes `_display`."""

    def _display(self) -> list[str | pd.DataFrame]:
        """The title, then lines of text and tables."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(
            item if isinstance(item, str) else as_text(item) for item in self._display()
        )

    def _repr_html_(self) -> str:
        title, *rest = self._display()
        items = [f"<p><strong>{html.escape(str(title))}</strong></p>"]
        for item in rest:
            if isinstance(item, str):
                items.append(f"<p>{html.escape(item)}</p>")
            else:
                items.append(item.to_html(max_rows=20, max_cols=20, float_format=number, border=0))
        # The classes keep notebooks from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(items)}</div>'


def shown(displayed: Displayed) -> list[str | pd.DataFrame]:
    """What an object prints: its title, then lines of text and tables."""
    return displayed._display()  # noqa: SLF001


def number(value: float) -> str:
    """A number as text: with four significant digits, or from 1,000 on with one decimal."""
    return f"{value:,.1f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def people(n: int) -> str:
    """A count of people in words, such as "1 person" or "1,000 people"."""
    return "1 person" if n == 1 else f"{n:,} people"


def as_text(table: pd.DataFrame) -> str:
    """A table as text for a terminal, with the middle of a long or wide one left out."""
    return table.to_string(max_rows=20, min_rows=10, max_cols=14, float_format=number)

"""Names, numbers and tables as plain text, LaTeX and HTML. Users' names are escaped, never interpreted."""

from __future__ import annotations

import difflib
import html
from collections.abc import Iterable, Sequence

_GREEK = frozenset(
    {"alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "kappa", "lambda", "mu", "nu"}
    | {"xi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"}
)
# Math-mode spellings that MathJax, KaTeX and LaTeX all accept, and that no HTML or Markdown pass reads.
_ESCAPES = {char: "\\" + char for char in "#$%&_{} "} | {
    "\\": r"\backslash{}",
    "^": r"\wedge{}",
    "~": r"\sim{}",
    "<": r"\lt{}",
    ">": r"\gt{}",
    "`": "'",
    "\n": r"\ ",
    "\r": r"\ ",
}


def show_name(name: str, latex: bool) -> str:
    if not latex:
        return name
    stem, _, index = name.partition("_")
    if index.isalnum() and (stem in _GREEK or (len(stem) == 1 and stem.isalpha())):
        return f"{show_name(stem, True)}_{{{show_name(index, True)}}}"
    if name in _GREEK:
        return f"{{\\{name}}}"
    if len(name) == 1 and name.isalnum():
        return name
    return r"\mathrm{" + "".join(_ESCAPES.get(char, char) for char in name) + "}"


def show_number(value: float, latex: bool = False) -> str:
    text = f"{value:.6g}"
    if latex and "e" in text:
        mantissa, exponent = text.split("e")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}"
    return r"\infty" if latex and text == "inf" else text


def join_signed(parts: Iterable[tuple[bool, str]]) -> str:
    """A sum, from (is negative, magnitude) pairs."""
    text = "".join(f" {'-' if negative else '+'} {part}" for negative, part in parts)
    return ("-" if text[1:2] == "-" else "") + text[3:] if text else "0"


def suggest(name: object, known: Iterable[str]) -> str:
    """The end of an error message about an unknown name."""
    options = list(known)
    close = difflib.get_close_matches(str(name), options, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return hint + (f"Choose from: {', '.join(options)}." if options else "There are none.")


class Typeset:
    """Something that prints as maths: plain text, or LaTeX in a notebook."""

    def _show(self, latex: bool) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._show(False)

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._show(True)}$"


class Tabular:
    """Something that prints as a headline over a table: plain text, or HTML in a notebook."""

    def _table(self) -> tuple[str, Sequence[str], Sequence[Sequence[str]]]:
        """The headline, the column titles (possibly none) and the rows."""
        raise NotImplementedError

    def __repr__(self) -> str:
        headline, titles, rows = self._table()
        lines = [titles, *rows] if titles and rows else list(rows)
        widths = [max(map(len, column)) for column in zip(*lines)]
        body = ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([headline, *body])

    def _repr_html_(self) -> str:
        headline, titles, rows = self._table()

        def line(cells: Sequence[str], tag: str) -> str:
            opening = f'<{tag} style="text-align:left;white-space:pre-wrap">'
            return "<tr>" + "".join(f"{opening}{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        head = f"<thead>{line(titles, 'th')}</thead>" if titles and rows else ""
        body = "".join(line(row, "td") for row in rows)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f'<p style="white-space:pre-wrap"><b>{html.escape(headline)}</b></p>'
            f"<table>{head}<tbody>{body}</tbody></table></div>"
        )


class Judgement(Tabular):
    """A report that passes or fails."""

    ok: bool

    def __bool__(self) -> bool:
        return self.ok

    def raise_if_failed(self) -> None:
        """Raise AssertionError, with the whole report, unless it is `ok`."""
        if not self.ok:
            raise AssertionError(str(self))

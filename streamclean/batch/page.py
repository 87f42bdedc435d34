"""The HTML of a report: one file with no scripts, in which users' text stays text."""

import base64
import html
import io
import warnings
from collections.abc import Iterable

from matplotlib.figure import Figure

from streamclean.errors import printable

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1f2937; background: white;
  max-width: 62rem; margin: 0 auto; padding: 0 1rem 3rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 2px solid #e5e7eb }
nav { display: flex; flex-wrap: wrap; gap: 0.2rem 1rem } a { color: #1d4ed8 }
.wide { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; width: 100%; font-size: 0.92rem }
th, td { text-align: left; vertical-align: top; padding: 0.25rem 0.7rem 0.25rem 0;
  border-bottom: 1px solid #e5e7eb }
td:last-child { overflow-wrap: anywhere; min-width: 4em }
figure { margin: 1rem 0; text-align: center }
img { max-width: 100% }
figcaption { color: #4b5563; font-size: 0.88rem }
.warning { border-left: 4px solid #c2410c; background: #fff7ed; padding: 0.5rem 0.8rem }
.quote { background: #f3f4f6; padding: 0.8rem; user-select: all }
@media (max-width: 30rem) { body { padding: 0 0.6rem 2rem } table { font-size: 0.82rem } }
@media print { nav { display: none } }
"""


def page(title: str, sections: dict[str, str]) -> str:
    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    links = "".join(f'<a href="#{anchors[heading]}">{heading}</a>' for heading in sections)
    body = "\n".join(
        f'<section id="{anchors[heading]}"><h2>{heading}</h2>{content}</section>'
        for heading, content in sections.items()
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{_text(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{_text(title)}</h1><nav>{links}</nav>\n{body}\n</body></html>\n"
    )


def image(figure: Figure, caption: str) -> str:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # labels in other scripts
        figure.savefig(content, format="png", dpi=100)
    source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
    return (
        f'<figure><img alt="{_text(caption)}" src="{source}">'
        f"<figcaption>{_text(caption)}</figcaption></figure>"
    )


def table(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Nothing, if there are no rows."""
    head = "".join(f"<th>{_text(column)}</th>" for column in columns)
    body = ["".join(f"<td>{_text(cell)}</td>" for cell in row) for row in rows]
    lines = "".join(f"<tr>{cells}</tr>" for cells in (head, *body) if cells)
    return f'<div class="wide"><table>{lines}</table></div>' if body else ""


def paragraph(text: str, style: str = "") -> str:
    """`style` is `warning`, or `quote` for text that one click selects."""
    return f'<p class="{style}">{_text(text)}</p>' if style else f"<p>{_text(text)}</p>"


def _text(value: object) -> str:
    return html.escape(printable(value))

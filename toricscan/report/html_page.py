"""A report as one HTML file that needs no other, and holds no script."""

import io
from base64 import b64encode
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from toricscan.report.blocks import TEXT_WIDTH_IN, Block, Heading, Paragraph, Picture, Report, Table

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: white;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.7rem; margin-bottom: 0.2rem; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d5dae1; }
h1, p, td:last-child { overflow-wrap: anywhere; }
table { border-collapse: collapse; margin: 0.8rem 0; }
th, td { padding: 0.15rem 1.2rem 0.15rem 0; text-align: left; vertical-align: top;
  white-space: nowrap; }
th { color: #5b6675; font-weight: 500; }
thead th { border-bottom: 1px solid #d5dae1; }
.words td:last-child { white-space: pre-wrap; }
.numbers { width: 100%; font-variant-numeric: tabular-nums; }
.numbers th, .numbers td { text-align: right; padding: 0.15rem 0.4rem; }
.numbers tbody tr:nth-child(even) { background: #f3f5f8; }
.warning { background: #fff4d6; border-left: 3px solid #d99a00; padding: 0.4rem 0.7rem; }
figure { margin: 1.4rem 0; break-inside: avoid; }
figcaption { color: #5b6675; font-size: 0.9rem; }
img { width: 100%; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_html(report: Report, path: Path) -> None:
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(report.title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(report.title)}</h1>",
        *map(_markup, report.blocks),
        "</body>\n</html>\n",
    ]
    path.write_text("\n".join(lines), encoding="utf-8", errors="replace")


def _markup(block: Block) -> str:
    match block:
        case Heading(text):
            return f"<h2>{escape(text)}</h2>"
        case Paragraph(text, is_warning):
            return ('<p class="warning">' if is_warning else "<p>") + f"{escape(text)}</p>"
        case Table():
            return _table(block)
        case Picture():
            return _figure(block)


def _table(table: Table) -> str:
    lines = [f'<table class="{"numbers" if table.of_numbers else "words"}">']
    if table.columns:
        heads = "".join(f"<th>{escape(column)}</th>" for column in table.columns)
        lines.append(f"<thead><tr>{heads}</tr></thead>")
    tag = "td" if table.columns else "th"
    for first, *others in table.rows:
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in others)
        lines.append(f"<tr><{tag}>{escape(first)}</{tag}>{cells}</tr>")
    return "\n".join([*lines, "</table>"])


def _figure(picture: Picture) -> str:
    figure = Figure((TEXT_WIDTH_IN, picture.height_in), layout="constrained")
    picture.draw(figure)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=300, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
    caption = escape(picture.caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )

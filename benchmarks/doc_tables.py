"""Write measured tables into the manual's evidence."""

import re
from pathlib import Path


def write_table(page, marker, headings, rows, digits=1):
    """Put a table of named rows after its marker, in place of the old one, and print it.

    `digits` is for every column, or a list with one for each. Text cells are written as they are.
    """
    digits = [digits] * (len(headings) - 1) if isinstance(digits, int) else digits
    lines = [headings, ["---"] + ["---:"] * (len(headings) - 1)]
    for name, row in rows.items():
        cells = zip(row, digits, strict=True)
        lines.append([name, *(x if isinstance(x, str) else f"{x:z.{n}f}" for x, n in cells)])
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
    if page:
        path = Path("docs/evidence") / page
        text = re.sub(rf"(<!-- {marker} -->\n)(\|.*\n)*", rf"\1{table}", path.read_text("utf-8"))
        path.write_text(text, "utf-8")
    print(marker, table, sep="\n", flush=True)

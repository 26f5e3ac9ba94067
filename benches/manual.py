"""Puts measured tables into the manual, between its `<!-- name -->` and `<!-- end -->` lines."""

from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def markdown_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heads, ["---"] + ["--:"] * (len(heads) - 1), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def rewrite(page: str, **parts: str) -> None:
    text = (DOCS / page).read_text(encoding="utf-8")
    for name, part in parts.items():
        before, rest = text.split(f"<!-- {name} -->")
        after = rest[rest.index("<!-- end -->") :]
        text = f"{before}<!-- {name} -->\n\n{part}\n\n{after}"
    (DOCS / page).write_text(text, encoding="utf-8")

"""Runs the published experiments, and writes their tables and figures to a folder."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import rareevent_rs as rev
from experiments import BOUNDED, EXPERIMENTS, Experiment
from matplotlib.figure import Figure


def run(experiment: Experiment, method: object, label: str | None) -> rev.Study:
    options = {"samples": experiment.samples, "rng": 1, "progress": False}
    if not isinstance(method, Callable):
        return rev.study(experiment.family, experiment.sizes, [method], **options)
    rows = [rev.compare(experiment.family(n), [method(n)], **options)[0] for n in experiment.sizes]
    return rev.Study(
        [row | {"method": label, "size": n} for row, n in zip(rows, experiment.sizes, strict=True)]
    )


def finding(table: rev.Study, claimed: tuple[str, ...]) -> str:
    ((method, growth),) = table.growth.items()
    seen = f"its relative variance is {growth}"
    if growth == "unknown":
        seen = "its error bars cannot be trusted"
    if not claimed:
        return f"- `{method}`: {seen}."
    claim = "bounded relative error" if claimed == BOUNDED else "logarithmic efficiency"
    word = (
        "Agrees"
        if growth in claimed
        else "**Not confirmed**"
        if growth == "unknown"
        else "**Differs**"
    )
    return f"- `{method}`: {word}. The published claim is {claim}; here {seen}."


def side_by_side(experiment: Experiment, table: rev.Study) -> list[str]:
    exact = {
        n: rev.exact(experiment.family(n))
        for n in experiment.sizes
        if n <= experiment.largest_exact
    }
    published = dict(zip(experiment.sizes, experiment.published, strict=False))
    lines = [
        "| method | size | ours | exact | errors off | published | relative variance |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    for row in table:
        ours, truth = row["estimate"], exact.get(row["size"])
        miss = ""
        if ours and truth and math.isfinite(error := math.hypot(ours.rel_error, truth.rel_error)):
            miss = f"{(ours.log_value - truth.log_value) / error:+.1f}"
        cells = [
            f"`{row['method']}`",
            row["size"],
            str(ours).splitlines()[0].removeprefix("estimate").strip() if ours else "gave up",
            str(truth).split()[0] if truth else "too large",
            miss,
            published.get(row["size"], ""),
            f"{row['relative_variance']:.3g}" if row["relative_variance"] else "",
        ]
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return lines


def section(experiment: Experiment, folder: Path) -> str:
    tables = [run(experiment, method, "gdpr") for method, _ in experiment.claims]
    whole, figure = (
        rev.Study([row for table in tables for row in table]),
        Figure((6, 4), layout="constrained"),
    )
    whole.plot(ax=figure.subplots())
    figure.savefig(folder / f"{experiment.name}.png", dpi=150)
    findings = [
        finding(x, claimed) for x, (_, claimed) in zip(tables, experiment.claims, strict=True)
    ]
    paragraphs = [
        f"## {experiment.name}",
        f"{experiment.source}. {experiment.parameters} {experiment.samples:,} samples a row.",
        "\n".join(findings),
        "\n".join(side_by_side(experiment, whole)),
        f"![Relative variance against rarity]({experiment.name}.png)\n",
    ]
    print(*paragraphs[:3], sep="\n", end="\n\n", flush=True)
    return "\n\n".join(paragraphs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--quick", action="store_true", help="only the three smallest sizes, with fewer samples"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    chosen = [
        x._replace(sizes=x.sizes[:3], samples=min(x.samples, 4000)) if arguments.quick else x
        for x in EXPERIMENTS
    ]
    sections = [section(experiment, arguments.folder) for experiment in chosen]
    report = arguments.folder / "README.md"
    report.write_text("\n".join(["# The published experiments\n", *sections]), encoding="utf-8")
    print(f"The tables and figures are in {report}.")


if __name__ == "__main__":
    main()

"""The real-data study's tables of scores, and its figure of the scores against the rank."""

from pathlib import Path
from typing import NamedTuple

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.output import drawing, tables


class Stage(NamedTuple):
    """A comparison's title, and the form of msLBM that the other methods in it are compared with."""

    title: str
    reference: str


STAGES = {
    "plain": Stage("What the model gains: no method is filtered", "msLBM, plain U"),
    "filtered": Stage("What the last step adds: every method is filtered", "msLBM"),
    "ablation": Stage("What each extension of msLBM gains", "msLBM"),
}
DRAWN_STAGES = ["plain", "filtered"]


def comparison(runs: pl.DataFrame) -> pl.DataFrame:
    """Each method's scores, and msLBM's lead over it with a paired 95% bootstrap interval."""
    keys = ["stage", "measure", "resample"]
    reference = pl.col("stage").replace({name: stage.reference for name, stage in STAGES.items()})
    ours = runs.filter(pl.col("method") == reference).select(*keys, ours="value")
    lead = pl.col("ours") - pl.col("value")
    resampled = pl.col("resample") > 0
    return (
        runs.join(ours, on=keys, maintain_order="left")
        .group_by("stage", "method", "rank", "measure", maintain_order=True)
        .agg(
            value=pl.col("value").filter(~resampled).first(),
            lead=lead.filter(~resampled).first(),
            low=lead.filter(resampled).quantile(0.025, "linear"),
            high=lead.filter(resampled).quantile(0.975, "linear"),
        )
    )


def _markdown_table(scores: pl.DataFrame, reference: str) -> list[str]:
    """A row for each method and a column for each measure."""
    measures = scores["measure"].unique(maintain_order=True)
    lines = [f"| Method | {' | '.join(measures)} |", "|---" * (1 + len(measures)) + "|"]
    for (method,), rows in scores.group_by("method", maintain_order=True):
        template = "**{value:.3f}**" if method == reference else "{value:.3f} ({low:+.3f}, {high:+.3f})"
        cells = [template.format_map(row) for row in rows.iter_rows(named=True)]
        lines.append(f"| {method} | {' | '.join(cells)} |")
    return lines


def _markdown_page(name: str, table: pl.DataFrame) -> str:
    lines = [
        f"# Scores on {name.replace('_', ' ')} at rank {table['rank'].item(0)}",
        "",
        "In brackets: the lead of the bold row over that method, as a paired 95% bootstrap interval.",
        "The [overview](README.md) says how the filters are chosen.",
    ]
    set_of_pairs = pl.col("measure").str.split(": ").list.first().alias("pairs")
    for stage_name, stage in STAGES.items():
        lines += ["", f"## {stage.title}"]
        for _, scores in table.filter(stage=stage_name).group_by(set_of_pairs, maintain_order=True):
            lines += ["", *_markdown_table(scores, stage.reference)]
    return "\n".join(lines) + "\n"


def write(name: str, runs: pl.DataFrame, out: Path) -> None:
    """Write the tables at the rank that was resampled, and the curves over all ranks."""
    at_table_rank = runs.filter(pl.max("resample").over("rank") > 0)
    table = comparison(at_table_rank)
    tables.write_table(table, out, f"{name}_scores")
    (out / f"{name}_scores.md").write_text(_markdown_page(name, table), encoding="utf-8")

    curves = runs.filter(
        pl.col("stage").is_in(DRAWN_STAGES), ~pl.col("measure").str.contains("TPR"), resample=0
    )
    tables.write_table(curves.select("stage", "method", "measure", "rank", "value"), out, f"{name}_rank")


def _draw_panel(ax: Axes, rows: pl.DataFrame, stage: Stage) -> None:
    drawing.draw_methods(ax, rows, x="rank", y="value", error=None)
    others = rows.filter(~pl.col("method").is_in(drawing.EMPHASISED))
    best_others = others.group_by("rank").agg(best_other=pl.max("value"))
    ours = rows.filter(method=stage.reference).join(best_others, on="rank").sort("rank")
    leads = ", ".join(f"{lead:+.3f}" for lead in ours["value"] - ours["best_other"])
    ax.set_title(f"{stage.title}\nmsLBM less the best other, by rank: {leads}")
    ax.set(xlabel="rank r", xticks=ours["rank"])


def draw(name: str, out: Path) -> None:
    """Draw each score against the rank, before and after the filters."""
    method = pl.col("method").str.replace("^only .*", "best single view")
    curves = pl.read_csv(out / f"{name}_rank.csv")
    table = curves.group_by("stage", method, "measure", "rank").agg(pl.max("value"))
    measures = table["measure"].unique().sort()

    figure = Figure(figsize=(11, 3.4 * len(measures) + 1), layout="constrained")
    panels = figure.subplots(len(measures), len(DRAWN_STAGES), sharey="row", squeeze=False)
    for axes, measure in zip(panels, measures, strict=True):
        for ax, stage in zip(axes, DRAWN_STAGES, strict=True):
            _draw_panel(ax, table.filter(stage=stage, measure=measure), STAGES[stage])
        axes[0].set_ylabel(measure)
    figure.suptitle(f"Scores on {name.replace('_', ' ')}; higher is better", fontweight="bold")
    drawing.add_legend(figure, columns=5)
    drawing.write_figure(figure, out, f"{name}_rank")

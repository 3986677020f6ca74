"""The tables and figures of the real-data study, from the scores of every method."""

from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from experiments import _shared
from experiments.paper import _focus

# Each stage's title, and the form of msLBM that the others there are compared with.
STAGES = {
    "plain": ("What the model gains: no method is filtered", "msLBM, plain U"),
    "filtered": ("What the last step adds: every method is filtered", "msLBM"),
    "ablation": ("What each extension of msLBM gains", "msLBM"),
}


def comparison(runs: pl.DataFrame) -> pl.DataFrame:
    """Each method's scores, and msLBM's lead over it with a paired 95% bootstrap interval."""
    keys, resampled = ["stage", "measure", "resample"], pl.col("resample") > 0
    reference = pl.col("stage").replace({stage: ours for stage, (_, ours) in STAGES.items()})
    ours = runs.filter(pl.col("method") == reference).select(*keys, ours="value")
    lead = pl.col("ours") - pl.col("value")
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


def _markdown(table: pl.DataFrame, name: str) -> str:
    lines = [
        f"# Scores on {name.replace('_', ' ')} at rank {table['rank'][0]}",
        "",
        "In brackets: the lead of the bold row over that method, as a paired 95% bootstrap interval.",
        "The [overview](README.md) says how the filters are chosen.",
    ]
    for stage, (title, ours) in STAGES.items():
        lines += ["", f"## {title}"]
        pairs = pl.col("measure").str.split(": ").list[0].alias("pairs")
        for _, part in table.filter(stage=stage).group_by(pairs, maintain_order=True):
            measures = part["measure"].unique(maintain_order=True)
            lines += ["", f"| Method | {' | '.join(measures)} |", "|---" * (1 + len(measures)) + "|"]
            for (method,), rows in part.group_by("method", maintain_order=True):
                cells = [
                    f"**{value:.3f}**" if method == ours else f"{value:.3f} ({low:+.3f}, {high:+.3f})"
                    for value, low, high in rows.select("value", "low", "high").iter_rows()
                ]
                lines.append(f"| {method} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def write(name: str, runs: pl.DataFrame, out: Path) -> None:
    """Write the tables at the rank that was resampled, the curves over all ranks, and one node's groups."""
    focus = runs.drop_nulls("group").select("group", "omega", "size", "members", "links")
    runs = runs.drop_nulls("method")
    table = comparison(runs.filter(pl.max("resample").over("rank") > 0))
    curves = runs.filter(pl.col("stage") != "ablation", ~pl.col("measure").str.contains("TPR"), resample=0)
    _shared.write_table(focus, out, f"{name}_focus")
    _shared.write_table(table, out, f"{name}_scores")
    _shared.write_table(curves.select("stage", "method", "measure", "rank", "value"), out, f"{name}_rank")
    (out / f"{name}_scores.md").write_text(_markdown(table, name), encoding="utf-8")


def draw(name: str, out: Path) -> None:
    """Each score against the rank, before and after the filters, and the groups around one node."""
    method = pl.col("method").str.replace("^only .*", "best single view")
    table = (
        pl.read_csv(out / f"{name}_rank.csv")
        .group_by("stage", method, "measure", "rank")
        .agg(pl.max("value"))
    )
    measures = table["measure"].unique().sort()
    figure = Figure(figsize=(11, 3.4 * len(measures) + 1), layout="constrained")
    for axes, measure in zip(
        figure.subplots(len(measures), 2, sharey="row", squeeze=False), measures, strict=True
    ):
        for ax, (stage, (title, ours)) in zip(axes, STAGES.items(), strict=False):
            rows = table.filter(stage=stage, measure=measure)
            _shared.draw_methods(ax, rows, "rank", "value", None)
            rivals = (
                rows.filter(~pl.col("method").is_in(_shared.OURS)).group_by("rank").agg(rival=pl.max("value"))
            )
            leads = rows.filter(method=ours).join(rivals, on="rank").sort("rank")
            shown = ", ".join(f"{lead:+.3f}" for lead in leads["value"] - leads["rival"])
            ax.set(
                xlabel="rank r",
                xticks=leads["rank"],
                title=f"{title}\nmsLBM less the best other, by rank: {shown}",
            )
        axes[0].set_ylabel(measure)
    figure.suptitle(f"Scores on {name.replace('_', ' ')}; higher is better", fontweight="bold")
    _shared.legend(figure, 5)
    _shared.write_figure(figure, out, f"{name}_rank")
    focus = pl.read_csv(
        out / f"{name}_focus.csv", schema_overrides={"members": pl.String, "links": pl.String}
    )
    _shared.write_figure(_focus.figure(focus), out, f"{name}_focus")

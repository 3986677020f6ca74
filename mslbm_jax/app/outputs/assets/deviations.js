// Where a view departs from the consensus, and what the other views say of the same pair.

const VIEWS_IN_A_LINE = 6;

const deviations = data.deviations.map(([view, first, second, value, evidence, alone, count, entries]) => {
  return { view, first, second, value, evidence, alone, count, entries };
});
const deviationsHelp = data.hasEvidence
  ? "On the right is the evidence: how many standard errors the view's value lies above (+) or below (−) the fitted one."
  : "On the right is the view's value less the fitted one.";

function deviationRow({ view, first, second, value, evidence, alone, count, entries }) {
  const pair = html("span", {}, nodeLink(first), directed ? " → " : " and ", nodeLink(second));
  const amount = evidence !== null && evidence < 100 ? fixed(evidence, 1) : significant(evidence ?? Math.abs(value));
  const size = html("span", { class: "number" }, (value > 0 ? "+" : "−") + amount);
  const name = (view) => html("bdi", {}, data.views[view]);
  if (!entries) return row(pair, size, quiet(name(view)));
  const seen = count === null ? "" : `, seen ${count === 1 ? "once" : counted(count, "time")}`;
  const fitted = ` against a fitted ${significant(entries[view] - value, 2)}${seen}`;
  const own = [html("b", {}, name(view), alone ? " alone: " : ": ", significant(entries[view])), fitted];
  const others = entries.flatMap((entry, other) =>
    other === view ? [] : [" · ", name(other), `: ${entry === null ? "no data" : significant(entry)}`],
  );
  if (entries.length <= VIEWS_IN_A_LINE) return row(pair, size, quiet(...own, ...others));
  return row(pair, size, html("details", { class: "quiet" }, html("summary", {}, ...own), ...others.slice(1)));
}

/** The address holds the reader's choice, as "alone/VIEW" or "all/VIEW". */
function deviationsScreen(choice) {
  const [, filter, name] = /^(alone|all)\/(.*)$/s.exec(choice) ?? [];
  const select = html("select", { id: "view", "aria-label": "View" }, ...data.views.map((name) => html("option", {}, name)));
  const alone = html("input", { id: "alone", type: "checkbox" });
  const label = html("label", {}, alone, " Only what this view says alone");
  const list = html("div", { id: "deviations" });
  function show() {
    const view = select.selectedIndex;
    const rows = deviations.filter((row) => row.view === view && (row.alone || !alone.checked)).slice(0, data.perView);
    const total = counted(summary.views[view].deviations, "deviation");
    const shown = rows.length ? `The first ${rows.length}` : "None";
    list.replaceChildren(quiet(`${shown}${alone.checked ? " that it says alone," : ""} of its ${total}.`), longList(rows, deviationRow));
  }
  const chosen = data.views.map(wellFormed).indexOf(name);
  select.selectedIndex = chosen < 0 ? (deviations[0]?.view ?? 0) : chosen;
  label.hidden = !data.hasEvidence || data.views.length === 1;
  alone.checked = !label.hidden && filter !== "all";
  select.onchange = alone.onchange = () => {
    const view = data.views[select.selectedIndex];
    history.replaceState(history.state, "", address(`deviations/${alone.checked ? "alone" : "all"}`, view));
    show();
  };
  show();
  const units = summary.options.counts ? "A value is the log of how many times more often than by chance a pair is seen. " : "";
  const help = quiet("Pairs whose value in one view is far from what the consensus predicts. ", units, deviationsHelp);
  return [card("wide", title("Deviations"), help, html("p", { class: "controls" }, select, label), list)];
}

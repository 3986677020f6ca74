// Where a view departs from the consensus, and what the other views say of the same pair.

const VIEWS_IN_A_LINE = 6;

/** One record for each row of the columns. An unknown evidence, count or entry is null. */
const deviations = data.deviations.view.map((view, i) => ({
  view,
  first: data.deviations.first[i],
  second: data.deviations.second[i],
  value: data.deviations.value[i],
  evidence: data.deviations.evidence[i],
  alone: data.deviations.alone[i],
  counts: data.deviations.counts[i],
  entries: data.deviations.entries[i],
}));
const evidenceIsKnown = deviations.every(({ evidence }) => evidence !== null);
const deviationsHelp = evidenceIsKnown
  ? "On the right is the evidence: how many standard errors the view's value lies above (+) or below (−) the fitted one."
  : "On the right is the view's value less the fitted one.";

const strengthOf = ({ evidence, value }) => evidence ?? Math.abs(value);

function strengthText(deviation) {
  const sign = deviation.value > 0 ? "+" : "−";
  const strength = strengthOf(deviation);
  return sign + (evidenceIsKnown && strength < 100 ? fixed(strength, 1) : significant(strength));
}

function timesSeen(count) {
  if (count === null) return "";
  if (count === 0) return ", never seen";
  return count === 1 ? ", seen once" : `, seen ${counted(count, "time")}`;
}

/** In a view of counts, an entry of 0 stands for any count from none up to that of chance. */
function entryText(entry, count) {
  if (entry === null) return "no data";
  if (entry !== 0 || count === null) return significant(entry);
  return count === 0 ? "never seen" : `no more than chance${timesSeen(count)}`;
}

/** The pair's entry in its own view, and then in the others, which are folded away if they are many. */
function entriesLine({ view, value, alone, counts, entries }) {
  if (entries[view] === null) return quiet(viewName(view));
  const own = [
    html("b", {}, viewName(view), alone ? " alone: " : ": ", significant(entries[view])),
    ` against a fitted ${significant(entries[view] - value, 2)}${timesSeen(counts[view])}`,
  ];
  const others = [...entries.keys()]
    .filter((other) => other !== view)
    .flatMap((other) => [" · ", viewName(other), `: ${entryText(entries[other], counts[other])}`]);
  if (entries.length <= VIEWS_IN_A_LINE) return quiet(...own, ...others);
  return html("details", { class: "quiet" }, html("summary", {}, ...own), ...others.slice(1));
}

function deviationRow(deviation) {
  const pair = html(
    "span",
    {},
    nodeLink(deviation.first),
    directed ? " → " : " and ",
    nodeLink(deviation.second),
  );
  return row(pair, html("span", { class: "number" }, strengthText(deviation)), entriesLine(deviation));
}

function deviationsOfView(view, onlyAlone) {
  const shown = deviations
    .filter((deviation) => deviation.view === view && (deviation.alone || !onlyAlone))
    .slice(0, data.deviations.perView);
  const howMany = shown.length ? `The first ${shown.length}` : "None";
  const which = onlyAlone ? " that it says alone," : "";
  const total = counted(summary.views[view].deviations, "deviation");
  return [quiet(`${howMany}${which} of its ${total}.`), longList(shown, deviationRow)];
}

/** The address holds the reader's choice, as "alone/VIEW" or "all/VIEW". */
function deviationsScreen(choice) {
  const [, filter, chosenName] = /^(alone|all)\/(.*)$/s.exec(choice) ?? [];

  const options = data.views.map((name) => html("option", {}, name));
  const menu = html("select", { id: "view", "aria-label": "View" }, ...options);
  const chosenView = data.views.map(wellFormed).indexOf(chosenName);
  const firstWithDeviations = deviations[0]?.view ?? 0;
  menu.selectedIndex = chosenView < 0 ? firstWithDeviations : chosenView;

  const onlyAlone = html("input", { id: "alone", type: "checkbox" });
  const label = html("label", {}, onlyAlone, " Only what this view says alone");
  label.hidden = !evidenceIsKnown || data.views.length === 1;
  onlyAlone.checked = !label.hidden && filter !== "all";

  const list = html("div", { id: "deviations" }, ...deviationsOfView(menu.selectedIndex, onlyAlone.checked));
  function update() {
    const screen = onlyAlone.checked ? "deviations/alone" : "deviations/all";
    history.replaceState(history.state, "", address(screen, data.views[menu.selectedIndex]));
    list.replaceChildren(...deviationsOfView(menu.selectedIndex, onlyAlone.checked));
  }
  menu.onchange = update;
  onlyAlone.onchange = update;

  const units = summary.options.counts
    ? "A value is the log of how many times more often than by chance a pair is seen. "
    : "";
  const help = quiet(
    "Pairs whose value in one view is far from what the consensus predicts. ",
    units,
    deviationsHelp,
  );
  return [card("wide", title("Deviations"), help, html("p", { class: "controls" }, menu, label), list)];
}

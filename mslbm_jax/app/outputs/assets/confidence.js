// How sure each node's group is, and the nodes on which the views disagree. An unknown figure is left out.

const confidence = unpack(data.confidence.values);
const membership = unpack(data.confidence.membership);
const stability = unpack(data.confidence.stability);
const showViewLabels = !oneGroup && data.views.length > 1 && data.viewLabels !== null;

const SURE = 0.95; // Below this probability, the page says what else a node could be.
const CONFIDENCE_HELP =
  "Confidence is how well the node fits its group, times how stable that group is. " +
  "It does not say whether the groups match a real classification.";

const hasAlternative = (node) => membership[node] < SURE;
const runnerUpLink = (node) => groupLink(data.confidence.runnerUp[node]);

function stabilityFacts(group) {
  if (oneGroup || Number.isNaN(stability[group])) return "";
  const share = probability(stability[group]);
  return ` · Stability ${share}: new searches put this share of its members together again.`;
}

function confidenceFacts(node) {
  if (oneGroup || Number.isNaN(confidence[node])) return [];
  const overall = ` Confidence ${probability(confidence[node])}`;
  if (Number.isNaN(membership[node])) return [`${overall}.`];
  const fit = `its fit to this group is ${probability(membership[node])}`;
  const stable = `the group's stability ${probability(stability[data.labels[node]])}`;
  const alternative = hasAlternative(node) ? [" It could also be in ", runnerUpLink(node), "."] : [];
  return [`${overall}: ${fit}, and ${stable}.`, ...alternative];
}

function causeOfLowConfidence(node) {
  if (confidence[node] >= SURE || Number.isNaN(membership[node])) return [];
  return hasAlternative(node) ? [", or else ", runnerUpLink(node)] : [", which is unstable"];
}

function leastSureRow(node) {
  const place = quiet("In ", groupLink(data.labels[node]), ...causeOfLowConfidence(node));
  return row(nodeLink(node), meter(confidence[node], probability(confidence[node])), place);
}

function leastSureCard() {
  const list = html("div", { id: "unsure" }, longList(data.confidence.leastSure, leastSureRow));
  return card("", html("h2", {}, "Least sure nodes"), quiet(CONFIDENCE_HELP), list);
}

function disputedRow({ node, disagreement, placings }) {
  const lines = placings.map(({ group, views }) => {
    const names = views.map((view) => data.views[view]).join(", ");
    return quiet(html("bdi", {}, names), ": ", groupLink(group));
  });
  return row(nodeLink(node), meter(disagreement, fixed(disagreement, 2)), ...lines);
}

function disputedCard() {
  const rows = data.disputed.length
    ? longList(data.disputed, disputedRow)
    : "The views agree on the group of every node.";
  const help = quiet(
    "How far apart the views, each alone, would put a node, from 0 to 1, and in which groups.",
  );
  return card(
    "",
    html("h2", {}, "Where the views disagree most"),
    help,
    html("div", { id: "disputed" }, rows),
  );
}

function doubtsScreen() {
  const heading = (text) => card("wide", title("Doubts"), html("p", {}, text));
  if (oneGroup) return [heading(NO_STRUCTURE)];
  const cards = [];
  if (data.confidence.leastSure.length) cards.push(leastSureCard());
  if (showViewLabels && data.disputed) cards.push(disputedCard());
  if (!cards.length) return [heading("This result was stored without a measure of doubt.")];
  return [heading("The nodes whose group deserves a second look."), ...cards];
}

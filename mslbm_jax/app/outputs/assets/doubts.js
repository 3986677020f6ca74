// How sure each node's group is, and the nodes that the views dispute. A result may hold neither.

const confidence = members.length > 1 && data.confidence && unpack(data.confidence.values);
const [membership, stability] = ["membership", "stability"].map((part) => data.confidence?.[part] && unpack(data.confidence[part]));
const viewLabels = members.length > 1 && data.views.length > 1 && data.viewLabels;

/** No label is certain, so rounding stops short of 0% and 100%. */
const percent = (share) => (share > 0.99 ? ">99%" : share < 0.01 ? "<1%" : `${fixed(100 * share, 0)}%`);

const CONFIDENCE_HELP =
  "Confidence joins two things: how well the node fits its group, and how stable that group is. " +
  "It does not say whether the groups match a real classification.";

/** The next likeliest group, if the model gives the others a chance of one in twenty. */
const alternative = (node) => (membership?.[node] < 0.95 ? groupLink(data.confidence.runnerUp[node]) : null);

function stabilityFacts(group) {
  if (!stability || members.length === 1) return "";
  return ` · Stability ${percent(stability[group])}: new searches put this share of its members together again.`;
}

function confidenceFacts(node) {
  if (!confidence) return [];
  if (!membership) return [` Confidence ${percent(confidence[node])}.`];
  const parts = `its fit to this group is ${percent(membership[node])}, and the group's stability ${percent(stability[data.labels[node]])}`;
  const other = alternative(node) ? [" It could also be in ", alternative(node), "."] : [];
  return [` Confidence ${percent(confidence[node])}: ${parts}.`, ...other];
}

function unsureCard() {
  const rows = longList(data.confidence.least, (node) => {
    const doubt = alternative(node) ? [", or else ", alternative(node)] : membership ? [", which is unstable"] : [];
    const shown = confidence[node] < 0.95 ? doubt : [];
    return row(nodeLink(node), meter(confidence[node], percent(confidence[node])), quiet("In ", groupLink(data.labels[node]), ...shown));
  });
  return card("", html("h2", {}, "Least sure nodes"), quiet(CONFIDENCE_HELP), html("div", { id: "unsure" }, rows));
}

function disputedCard() {
  const side = ([group, views]) => quiet(html("bdi", {}, views.map((view) => data.views[view]).join(", ")), ": ", groupLink(group));
  const rows = data.disputed.length
    ? longList(data.disputed, ({ node, value, sides }) => row(nodeLink(node), meter(value, fixed(value, 2)), ...sides.map(side)))
    : "The views agree on the group of every node.";
  const help = quiet("How far apart the views, each alone, would put a node, from 0 to 1, and in which groups.");
  return card("", html("h2", {}, "Where the views disagree most"), help, html("div", { id: "disputed" }, rows));
}

function doubtsScreen() {
  const cards = [confidence && unsureCard(), viewLabels && data.disputed && disputedCard()].filter(Boolean);
  const none = members.length === 1 ? NO_STRUCTURE : "This result was stored without a measure of doubt.";
  return [card("wide", title("Doubts"), html("p", {}, cards.length ? "The nodes whose group deserves a second look." : none)), ...cards];
}

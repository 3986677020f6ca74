// How sure each node's group is, and the nodes that the views dispute. A result may hold neither.

const confidence = members.length > 1 && data.confidence && unpack(data.confidence.values);
const viewLabels = members.length > 1 && data.views.length > 1 && data.viewLabels;

/** No label is certain, so rounding stops short of 0% and 100%. */
const percent = (share) => (share > 0.99 ? ">99%" : share < 0.01 ? "<1%" : `${fixed(100 * share, 0)}%`);

function confidenceFacts(node) {
  if (!confidence) return [];
  if (confidence[node] > 0.99) return [` Confidence ${percent(confidence[node])}.`];
  return [` Confidence ${percent(confidence[node])}; the runner-up is `, groupLink(data.confidence.runnerUp[node]), "."];
}

function unsureCard() {
  const rows = longList(data.confidence.least, (node) => {
    const groups = quiet("In ", groupLink(data.labels[node]), ", or else ", groupLink(data.confidence.runnerUp[node]));
    return row(nodeLink(node), meter(confidence[node], percent(confidence[node])), groups);
  });
  const help = quiet("The probability that the node's group is right. Real data can be less sure than this.");
  return card("", html("h2", {}, "Least sure nodes"), help, html("div", { id: "unsure" }, rows));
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

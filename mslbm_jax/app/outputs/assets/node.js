// One node: its neighbours, its group, where each view would put it, and its deviations.

const NEIGHBOURS = directed ? 8 : 16;

function neighbourList(heading, node, from, to) {
  const found = nearest(node, from, to, NEIGHBOURS);
  // Only an undirected consensus is bounded by 1.
  const fullBar = directed ? Math.abs(found[0]?.value) : 1;
  function neighbourRow({ node: other, value }) {
    const kind = data.labels[other] === data.labels[node] ? "" : "outside";
    return row(nodeLink(other), meter(value / fullBar, fixed(value, 3), kind));
  }
  return [html("h3", {}, heading), found.length ? longList(found, neighbourRow) : quiet("None.")];
}

function neighbours(node) {
  const lists = directed
    ? [
        ...neighbourList("Outgoing neighbours", node, sources, targets),
        ...neighbourList("Incoming neighbours", node, targets, sources),
      ]
    : neighbourList("Nearest neighbours", node, sources, sources);
  const caption = quiet(
    "How alike the consensus finds them. Blue bars are in the same group, grey bars in another.",
  );
  return html("div", { id: "neighbours" }, ...lists, caption);
}

function placeByView(node, view) {
  const group = data.viewLabels[view][node];
  if (group < 0) return quiet(summary.views[view].ignored ? "The view was ignored" : "No data on this node");
  return quiet(groupLink(group), group === data.labels[node] ? ", as the consensus does" : "");
}

function placesCard(node) {
  const viewRow = (view) => row(viewName(view), placeByView(node, view));
  const list = html("div", { id: "places" }, longList([...data.views.keys()], viewRow));
  return card("", html("h2", {}, "Where each view alone would put it"), list);
}

function ownDeviationsCard(node) {
  const strongest = deviations
    .filter(({ first, second }) => first === node || second === node)
    .sort((a, b) => strengthOf(b) - strengthOf(a))
    .slice(0, data.deviations.perNode);
  const help = strongest.length
    ? `Pairs with this node that a view rates far from the consensus. ${deviationsHelp}`
    : "None is listed.";
  const list = html("div", { id: "deviations" }, longList(strongest, deviationRow));
  return card(showViewLabels ? "" : "wide", html("h2", {}, "Its deviations"), quiet(help), list);
}

const nodeFacts = (...parts) => html("p", { id: "node-facts" }, ...parts);

function absentNodeCard(node) {
  const cause =
    summary.objective === null ? "The fit failed" : "It is absent from every view that the fit used";
  const facts = nodeFacts(`${cause}, so this node has no neighbours and its group means nothing.`);
  return card("wide", title(nodes[node]), facts);
}

function nodeCard(node) {
  const group = data.labels[node];
  const size = counted(members[group].length, "node");
  const facts = nodeFacts("In ", groupLink(group), `, which has ${size}.`, ...confidenceFacts(node));
  const around = html(
    "div",
    {},
    html("h3", {}, "Groups around it"),
    ...network(group),
    ...memberList(group, node),
  );
  const columns = html("div", { class: "columns reversed" }, neighbours(node), around);
  return card("wide", title(nodes[node]), facts, columns);
}

function nodeScreen(node) {
  if (!appearsIn(sources, node) && !appearsIn(targets, node)) return [absentNodeCard(node)];
  if (!showViewLabels) return [nodeCard(node), ownDeviationsCard(node)];
  return [nodeCard(node), placesCard(node), ownDeviationsCard(node)];
}

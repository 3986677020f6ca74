// One node: its neighbours, its group, where each view would put it, and its deviations.

const NEIGHBOURS = directed ? 8 : 16;

function neighbourList(heading, node, from, to) {
  const found = nearest(node, from, to, NEIGHBOURS);
  const full = directed ? Math.abs(found[0]?.value) : 1;
  const line = ({ node: other, value }) =>
    row(nodeLink(other), meter(value / full, fixed(value, 3), data.labels[other] === data.labels[node] ? "" : "outside"));
  return [html("h3", {}, heading), found.length ? longList(found, line) : quiet("None.")];
}

function neighbours(node) {
  const lists = directed
    ? [
        ...neighbourList("Outgoing neighbours", node, sources, targets),
        ...neighbourList("Incoming neighbours", node, targets, sources),
      ]
    : neighbourList("Nearest neighbours", node, sources, sources);
  const caption = quiet("How alike the consensus finds them. Blue bars are in the same group, grey bars in another.");
  return html("div", { id: "neighbours" }, ...lists, caption);
}

function placesCard(node) {
  const line = (view) => {
    const group = viewLabels[view][node];
    const remark = summary.views[view].ignored ? "The view was ignored" : "No data on this node";
    const place = group < 0 ? [remark] : [groupLink(group), group === data.labels[node] ? ", as the consensus does" : ""];
    return row(html("bdi", {}, data.views[view]), quiet(...place));
  };
  const list = html("div", { id: "places" }, longList([...data.views.keys()], line));
  return card("", html("h2", {}, "Where each view alone would put it"), list);
}

function ownDeviationsCard(node) {
  const size = ({ evidence, value }) => evidence ?? Math.abs(value);
  const own = deviations.filter(({ first, second }) => first === node || second === node);
  const rows = own.sort((a, b) => size(b) - size(a)).slice(0, data.perNode);
  const help = rows.length ? `Pairs with this node that a view rates far from the consensus. ${deviationsHelp}` : "None is listed.";
  const list = html("div", { id: "deviations" }, longList(rows, deviationRow));
  return card(viewLabels ? "" : "wide", html("h2", {}, "Its deviations"), quiet(help), list);
}

function nodeScreen(node) {
  const group = data.labels[node];
  const facts = (...parts) => html("p", { id: "node-facts" }, ...parts);
  if (!factors.some((factor) => appearsIn(factor, node))) {
    const cause = summary.objective === null ? "The fit failed" : "It is absent from every view that the fit used";
    return [card("wide", title(nodes[node]), facts(`${cause}, so this node has no neighbours and its group means nothing.`))];
  }
  const place = facts("In ", groupLink(group), `, which has ${counted(members[group].length, "node")}.`, ...confidenceFacts(node));
  const around = html("div", {}, html("h3", {}, "Groups around it"), ...network(group), ...memberList(group, node));
  const main = card("wide", title(nodes[node]), place, html("div", { class: "columns reversed" }, neighbours(node), around));
  return [main, ...(viewLabels ? [placesCard(node)] : []), ownDeviationsCard(node)];
}

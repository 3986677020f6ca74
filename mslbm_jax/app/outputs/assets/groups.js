// The list of groups, and one group: its members and its links.

const NO_STRUCTURE = "All nodes are in one group, so there is no graph between groups.";
const GROUPS_HELP =
  "Each group is named after its most central member. Ω is the correlation between two groups.";

function groupRow(group) {
  const size = html("span", { class: "number" }, counted(members[group].length, "node"));
  const examples = html("bdi", { class: "quiet clip" }, memberNames(group, 1, 5).join("; "));
  return row(groupLink(group), size, examples);
}

function memberList(group, currentNode) {
  const chip = (node) => html("li", {}, nodeLink(node, node === currentNode));
  const list = html("div", { id: "members" }, longList(members[group], chip));
  return [html("h3", {}, "Members, the most central first"), list];
}

/** A group's links, each with the `other` group. Beyond the heat map's groups, only those to its ring are known. */
function linksOf(group) {
  const mapRow = mapGroups.indexOf(group);
  if (mapRow < 0)
    return data.rings.groups[group].map((other, place) => ({ other, ...ringLink(group, 0, place) }));
  return mapGroups.map((other, column) => ({ other, ...mapLink(mapRow, column) }));
}

/** What Ω must meet for a link to be an edge of the exported graph. */
function edgeRule() {
  if (errorBars) {
    const margin = errorBars.least ? ` by more than ${errorBars.least}` : "";
    return `differs from zero${margin} at a false discovery rate of ${byId("rate").value}`;
  }
  const { threshold, mostPerGroup } = data.edgeRule;
  if (members.length - 1 <= mostPerGroup) return `is at least ${threshold}`;
  const whose = directed ? "this group" : "either group";
  return `is at least ${threshold}, and among the ${mostPerGroup} largest of ${whose}`;
}

function edgeList(group) {
  const edges = linksOf(group)
    .filter(({ other, isEdge }) => other !== group && isEdge)
    .sort((a, b) => b.value - a.value);
  const edgeRow = (link) => row(groupLink(link.other), html("span", { class: "number" }, linkText(link)));
  const heading = html("h3", {}, counted(edges.length, directed ? "outgoing link" : "link"));
  return html("div", { id: "edges" }, heading, quiet(`Where Ω ${edgeRule()}.`), longList(edges, edgeRow, 10));
}

function groupScreen(group) {
  const heading = [
    title(groupTitle(group)),
    quiet(counted(members[group].length, "node"), stabilityFacts(group)),
  ];
  if (oneGroup) return [card("wide", ...heading, quiet(NO_STRUCTURE), ...memberList(group))];
  const firstColumn = html("div", {}, ...network(group), ...memberList(group));
  const columns = html("div", { class: "columns" }, firstColumn, edgeList(group));
  return [card("wide", ...heading, columns), heatMapCard(group)];
}

function groupsScreen() {
  const help = quiet(oneGroup ? NO_STRUCTURE : `The largest first. ${GROUPS_HELP}`);
  const list = html("div", { id: "group-list" }, longList(groupsBySize, groupRow, 12));
  const listCard = card("wide", title(counted(members.length, "group")), help, list);
  return oneGroup ? [listCard] : [listCard, heatMapCard(groupsBySize[0])];
}

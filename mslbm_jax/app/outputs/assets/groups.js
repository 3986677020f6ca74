// The list of groups, and one group: its members, and the network of groups around it.

const NO_STRUCTURE = "All nodes are in one group, so there is no graph between groups.";
const GROUPS_HELP = "Each group is named after its most central member. Ω is the correlation between two groups.";

const ringLink = unpackLinks(data.ringLinks);
const ringEdges = unpack(data.ringEdges);
const bySize = members.map((_, group) => group).sort((a, b) => members[b].length - members[a].length);

function groupRow(group) {
  const size = html("span", { class: "number" }, counted(members[group].length, "node"));
  const examples = members[group].slice(1, 5).map((node) => nodes[node]);
  return row(groupLink(group), size, html("bdi", { class: "quiet clip" }, examples.join("; ")));
}

function memberList(group, current) {
  const chip = (node) => html("li", {}, nodeLink(node, node === current));
  return [html("h3", {}, "Members, the most central first"), html("div", { id: "members" }, longList(members[group], chip))];
}

function network(centre) {
  const ring = data.rings[centre];
  if (ring.length === 1) return [quiet(NO_STRUCTURE)];
  const cell = (i, j) => (centre * ring.length + i) * ring.length + j;
  const link = (i, j) => ringLink(cell(i, j));
  const places = data.ringPositions.map(([x, y]) => ({ x, top: 50 - 43 * y }));

  const strength = ([i, j]) => Math.max(...[link(i, j), link(j, i)].map(({ value, doubted }) => (doubted ? 0 : value)));
  const all = ring.flatMap((_, i) => ring.map((_, j) => [i, j]));
  const pairs = all.filter(([i, j]) => ringEdges[cell(i, j)] && strength([i, j]) > 0);
  const strongest = Math.max(...pairs.map(strength));
  const lines = pairs.reverse().map(([i, j]) =>
    svg("line", {
      x1: places[i].x,
      y1: places[i].top,
      x2: places[j].x,
      y2: places[j].top,
      class: i === 0 ? "spoke" : "",
      "stroke-width": 0.3 + ((i === 0 ? 5 : 2.5) * strength([i, j])) / strongest,
    }),
  );

  const largest = Math.max(...ring.map((group) => members[group].length));
  const labels = ring.map((group, i) => {
    const { x, top } = places[i];
    const size = members[group].length;
    const examples = members[group].slice(0, 5).map((node) => nodes[node]);
    const anchor = html("a", {
      href: groupAddress(group),
      title: [`Group ${group}, ${counted(size, "node")}:`, ...examples].join("\n"),
      class: i === 0 ? "centre" : `around ${x > 0 ? "right" : "left"}`,
      style: `top: ${top}%; --x: ${Math.abs(x)}; --size: ${0.3 + 0.5 * Math.sqrt(size / largest)}`,
    });
    const name = html("span", { class: "clip name" }, `${group} · `, html("bdi", {}, groupName(group)));
    if (i === 0) return fill(anchor, {}, [name]);
    const [out, back] = [link(0, i), link(i, 0)];
    const facts = directed ? `out ${fixed(out.value, 2)} · in ${fixed(back.value, 2)}` : `Ω ${linkText(out)}`;
    const text = html("div", {}, name, html("span", { class: "clip quiet" }, facts));
    return fill(anchor, {}, [html("span", { class: out.doubted && back.doubted ? "dot doubted" : "dot" }), text]);
  });

  const drawing = svg("svg", { viewBox: "-1 0 2 100", preserveAspectRatio: "none" }, ...lines);
  const doubt = data.rates ? " Brackets hold 95% intervals. A hollow dot's link does not pass the false discovery rate." : "";
  return [html("div", { id: "network" }, drawing, ...labels), quiet(GROUPS_HELP, " A wider line is a larger Ω.", doubt)];
}

/** The group's edges in the exported graph. Beyond the heat map's groups, only those to its ring are known. */
function edgeList(group) {
  const [place, ring] = [mapped.indexOf(group), data.rings[group]];
  const links =
    place < 0
      ? ring.map((other, i) => ({ other, ...ringLink(group * ring.length ** 2 + i) }))
      : mapped.map((other, i) => ({ other, ...mapLink(place * mapped.length + i) }));
  const edges = links.filter(({ other, edge }) => other !== group && edge);
  edges.sort((a, b) => b.value - a.value);
  const rule = data.rates
    ? `differs from ${data.least ? `zero by more than ${data.least}` : "zero"} at a false discovery rate of ${byId("rate").value}`
    : `is at least ${data.threshold}${members.length > data.mostEdges + 1 ? `, and among the ${data.mostEdges} largest of ${directed ? "this" : "either"} group` : ""}`;
  const line = (link) => row(groupLink(link.other), html("span", { class: "number" }, linkText(link)));
  const heading = html("h3", {}, counted(edges.length, directed ? "outgoing link" : "link"));
  return html("div", { id: "edges" }, heading, quiet(`Where Ω ${rule}.`), longList(edges, line, 10));
}

function groupScreen(group) {
  const heading = [title(groupTitle(group)), quiet(counted(members[group].length, "node"), stabilityFacts(group))];
  if (members.length === 1) return [card("wide", ...heading, quiet(NO_STRUCTURE), ...memberList(group))];
  const columns = html("div", { class: "columns" }, html("div", {}, ...network(group), ...memberList(group)), edgeList(group));
  return [card("wide", ...heading, columns), heatMapCard(group)];
}

function groupsScreen() {
  const help = quiet(members.length === 1 ? NO_STRUCTURE : `The largest first. ${GROUPS_HELP}`);
  const list = html("div", { id: "group-list" }, longList(bySize, groupRow, 12));
  const cards = [card("wide", title(counted(members.length, "group")), help, list)];
  return members.length === 1 ? cards : [...cards, heatMapCard(bySize[0])];
}

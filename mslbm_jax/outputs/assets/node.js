// One node: its neighbours, its group, and the network of groups around it.

const NEIGHBOURS = directed ? 8 : 16;
const MEMBERS_AT_FIRST = 30;
const MEMBERS_PER_CLICK = 500;

const ringLinks = unpack(data.ringLinks);
const ringEdges = unpack(data.ringEdges);

function neighbourList(title, node, from, to) {
  const found = nearest(node, from, to, NEIGHBOURS);
  const full = directed ? found[0]?.value : 1;
  const rows = found.map(({ node: other, value }) =>
    html(
      "li",
      { class: "row" },
      nodeLink(other),
      bar(value / Math.abs(full), data.labels[other] === data.labels[node] ? "" : "outside"),
      html("span", { class: "number" }, fixed(value, 3)),
    ),
  );
  return [html("h3", {}, title), rows.length ? html("ol", {}, ...rows) : html("p", { class: "quiet" }, "None.")];
}

function showNeighbours(node) {
  const lists = directed
    ? [
        ...neighbourList("Outgoing neighbours", node, sources, targets),
        ...neighbourList("Incoming neighbours", node, targets, sources),
      ]
    : neighbourList("Nearest neighbours", node, sources, sources);
  const caption = "Consensus values. Blue bars are in the same group, grey bars in another.";
  byId("neighbours").replaceChildren(...lists, html("p", { class: "quiet" }, caption));
}

function showMembers(node, count) {
  const all = members[data.labels[node]];
  byId("members-title").textContent = `Members of group ${data.labels[node]}, the most central first`;
  byId("members").replaceChildren(...all.slice(0, count).map((member) => nodeLink(member, member === node)));
  if (all.length <= count) return;
  const more = html("button", {}, `Show more (${(all.length - count).toLocaleString("en")} left)`);
  more.addEventListener("click", () => showMembers(node, count + MEMBERS_PER_CLICK));
  byId("members").append(more);
}

function showNetwork(centre) {
  const ring = data.rings[centre];
  const cell = (i, j) => (centre * ring.length + i) * ring.length + j;
  const link = (i, j) => ringLinks[cell(i, j)];
  const places = data.ringPositions.map(([x, y]) => ({ x, top: 50 - 43 * y }));

  const pairs = ring.flatMap((_, i) => ring.map((_, j) => [i, j])).filter(([i, j]) => ringEdges[cell(i, j)]);
  const strength = ([i, j]) => Math.max(link(i, j), link(j, i));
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
      href: `#node-${members[group][0]}`,
      title: [`Group ${group}, ${counted(size, "node")}:`, ...examples].join("\n"),
      class: i === 0 ? "centre" : `around ${x > 0 ? "right" : "left"}`,
      style: `top: ${top}%; --x: ${Math.abs(x)}; --size: ${0.3 + 0.5 * Math.sqrt(size / largest)}`,
    });
    const name = html("bdi", { class: "clip" }, groupName(group));
    if (i === 0) return fill(anchor, {}, [name]);
    const [out, back] = [fixed(link(0, i), 2), fixed(link(i, 0), 2)];
    const facts = directed ? `out ${out} · in ${back}` : `Ω ${out} · ${counted(size, "node")}`;
    const text = html("div", {}, name, html("span", { class: "clip quiet" }, facts));
    return fill(anchor, {}, [html("span", { class: "dot" }), text]);
  });

  const drawing = svg("svg", { viewBox: "-1 0 2 100", preserveAspectRatio: "none" }, ...lines);
  byId("network").replaceChildren(drawing, ...labels);
  byId("network").hidden = ring.length === 1;
  byId("network-caption").textContent =
    ring.length === 1
      ? "There is no other group."
      : "Each group is named after its most central member. A wider line is a larger Ω. Click a group to open it.";
}

function showNode(node) {
  const group = data.labels[node];
  const present = factors.some((factor) => appearsIn(factor, node));
  const cause = summary.objective === null ? "The fit failed" : "It is absent from every view that the fit used";
  byId("node-name").textContent = nodes[node];
  const facts = present
    ? [`In group ${group}, which has ${counted(members[group].length, "node")}.`, ...confidenceFacts(node)]
    : [`${cause}, so this node has no neighbours and its group means nothing.`];
  byId("node-facts").replaceChildren(...facts);
  byId("node-details").hidden = !present;
  showNeighbours(node);
  showMembers(node, MEMBERS_AT_FIRST);
  showNetwork(group);
}

// How sure each node's group is, and the nodes that the views dispute. A result may hold neither.

const confidence = data.confidence && unpack(data.confidence.values);

/** No label is certain, so rounding stops short of 100%. */
const percent = (share) => (share > 0.99 ? ">99%" : `${fixed(100 * share, 0)}%`);

function groupLink(group) {
  const text = [`group ${group} (`, html("bdi", {}, groupName(group)), ")"];
  return html(members[group].length ? "a" : "span", { href: `#node-${members[group][0]}` }, ...text);
}

function confidenceFacts(node) {
  if (!confidence || members.length === 1) return [];
  return [` Confidence ${percent(confidence[node])}; the runner-up is `, groupLink(data.confidence.runnerUp[node]), "."];
}

function doubtRow(node, share, text, lines) {
  const details = lines.map((line) => html("span", { class: "quiet clip" }, ...line));
  return html("div", { class: "row" }, nodeLink(node), bar(share), html("span", { class: "number" }, text), ...details);
}

function showDoubts() {
  if (members.length === 1) return;
  if (confidence) {
    const rows = data.confidence.least.map((node) =>
      doubtRow(node, confidence[node], percent(confidence[node]), [
        ["In ", groupLink(data.labels[node]), ", or else ", groupLink(data.confidence.runnerUp[node])],
      ]),
    );
    byId("unsure").append(...rows);
    byId("unsure-card").hidden = false;
  }
  if (data.disputed && data.views.length > 1) {
    const side = ([group, views]) => [
      groupLink(group),
      " in ",
      html("bdi", {}, views.map((view) => data.views[view]).join(", ")),
    ];
    const rows = data.disputed.map(({ node, value, sides }) => doubtRow(node, value, fixed(value, 2), sides.map(side)));
    byId("disputed").append(...(rows.length ? rows : ["The views agree on the group of every node."]));
    byId("disputed-card").hidden = false;
  }
}

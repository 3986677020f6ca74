// The drawing of one group at the centre of its ring of closest groups. Place 0 of a ring is its centre.

const ringLinks = unpackLinks(data.rings.links);
const ringDrawn = unpack(data.rings.drawn);
const ringLength = data.rings.positions.length;
/** For each place, x from −1 to 1, and the distance from the top in percent. */
const ringPlaces = data.rings.positions.map(([x, y]) => ({ x, top: 50 - 43 * y }));

const ringCell = (centre, from, to) => (centre * ringLength + from) * ringLength + to;
const ringLink = (centre, from, to) => ringLinks(ringCell(centre, from, to));

/** The lines between the places of a ring. The centre's come last, so that they lie on top. */
function ringLines(centre) {
  const significantValue = (link) => (link.insignificant ? 0 : link.value);
  const pairs = [];
  for (let from = 0; from < ringLength; from++) {
    for (let to = 0; to < ringLength; to++) {
      const bothWays = [ringLink(centre, from, to), ringLink(centre, to, from)];
      const strength = Math.max(...bothWays.map(significantValue));
      if (ringDrawn[ringCell(centre, from, to)] && strength > 0) pairs.push({ from, to, strength });
    }
  }
  const strongest = Math.max(...pairs.map(({ strength }) => strength));
  return pairs.reverse().map(({ from, to, strength }) => {
    const isSpoke = from === 0;
    const widest = isSpoke ? 5 : 2.5;
    return svg("line", {
      x1: ringPlaces[from].x,
      y1: ringPlaces[from].top,
      x2: ringPlaces[to].x,
      y2: ringPlaces[to].top,
      class: isSpoke ? "spoke" : "",
      "stroke-width": 0.3 + (widest * strength) / strongest,
    });
  });
}

/** The name of the group at one place of a ring. Around the centre, it comes with a dot and its Ω. */
function ringLabel(centre, place) {
  const ring = data.rings.groups[centre];
  const group = ring[place];
  const size = members[group].length;
  const largest = Math.max(...ring.map((other) => members[other].length));
  const { x, top } = ringPlaces[place];
  const side = x > 0 ? "right" : "left";
  const attributes = {
    href: groupAddress(group),
    title: [`Group ${group}, ${counted(size, "node")}:`, ...memberNames(group, 0, 5)].join("\n"),
    class: place === 0 ? "centre" : `around ${side}`,
    style: `top: ${top}%; --x: ${Math.abs(x)}; --size: ${0.3 + 0.5 * Math.sqrt(size / largest)}`,
  };
  const name = html("span", { class: "clip name" }, `${group} · `, html("bdi", {}, groupName(group)));
  if (place === 0) return html("a", attributes, name);

  const out = ringLink(centre, 0, place);
  const back = ringLink(centre, place, 0);
  const dot = html("span", { class: out.insignificant && back.insignificant ? "dot insignificant" : "dot" });
  const facts = directed ? `out ${fixed(out.value, 2)} · in ${fixed(back.value, 2)}` : `Ω ${linkText(out)}`;
  return html("a", attributes, dot, html("div", {}, name, html("span", { class: "clip quiet" }, facts)));
}

function network(centre) {
  if (ringLength === 1) return [quiet(NO_STRUCTURE)];
  const drawing = svg("svg", { viewBox: "-1 0 2 100", preserveAspectRatio: "none" }, ...ringLines(centre));
  const labels = ringPlaces.map((_, place) => ringLabel(centre, place));
  const errorsHelp = errorBars
    ? " Brackets hold 95% intervals. A hollow dot's link does not pass the false discovery rate."
    : "";
  const help = quiet(GROUPS_HELP, " A wider line is a larger Ω.", errorsHelp);
  return [html("div", { id: "network" }, drawing, ...labels), help];
}

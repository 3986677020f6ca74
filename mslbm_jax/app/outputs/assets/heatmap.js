// Ω as an ordered heat map, and a close-up around one group.

const CLOSE_UP_GROUPS = 18;
const [NEGATIVE, ZERO, POSITIVE] = [[179, 86, 10], [255, 255, 255], [16, 78, 139]];

const { mapped } = data;
const mapLink = unpackLinks(data.omega);
const omegaLimit = data.omega.values.step * 32767;

/** Draw `size` rows and columns from `start` on, one pixel each, above a line in which a cell is read. */
function heatMap(id, start, size) {
  const linkAt = (row, column) => mapLink((start + row) * mapped.length + start + column);
  const image = new ImageData(size, size);
  const pixels = image.data.fill(255);
  for (let row = 0, pixel = 0; row < size; row++) {
    for (let column = 0; column < size; column++, pixel += 4) {
      const { value, doubted } = linkAt(row, column);
      const share = doubted && row !== column ? 0 : value / omegaLimit;
      const end = share < 0 ? NEGATIVE : POSITIVE;
      for (let c = 0; c < 3; c++) pixels[pixel + c] = ZERO[c] + Math.abs(share) * (end[c] - ZERO[c]);
    }
  }
  const canvas = html("canvas", { id, width: size, height: size, role: "img", "aria-label": "Heat map of Ω" });
  canvas.classList.toggle("dense", size > 300);
  canvas.getContext("2d").putImageData(image, 0, 0);
  const readout = html("p", { class: "readout quiet" }, "Point at a cell, or tap it, to read it.");

  function read(event) {
    const box = canvas.getBoundingClientRect();
    const index = (offset) => Math.max(0, Math.min(size - 1, Math.floor((size * offset) / box.width)));
    const [row, column] = [index(event.clientY - box.top), index(event.clientX - box.left)];
    const [from, to] = [row, column].map((i) => groupLink(mapped[start + i]));
    const value = html("b", {}, `Ω = ${linkText(linkAt(row, column))}`);
    readout.replaceChildren(value, directed ? " from " : " between ", from, directed ? " to " : " and ", to);
    return mapped[start + row];
  }
  // A finger cannot hover, so its tap only reads. Not every browser's click says what made it.
  let pointer;
  canvas.onpointermove = canvas.onpointerdown = (event) => {
    pointer = event.pointerType;
    read(event);
  };
  canvas.onclick = (event) => {
    const group = read(event);
    if (pointer === "mouse" && members[group].length) go(groupAddress(group));
  };
  return { map: html("div", { class: "map" }, canvas), readout };
}

function heatMapCard(current) {
  const size = Math.min(CLOSE_UP_GROUPS, mapped.length);
  const start = Math.max(0, Math.min(mapped.length - size, mapped.indexOf(current) - Math.floor(size / 2)));
  const names = mapped.slice(start, start + size).map((group) => groupLink(group, group === current, ""));
  const near = heatMap("close-up-map", start, size);
  const labelled = html("div", { class: "labelled-map" }, html("div", { id: "close-up-names" }, ...names), near.map);
  const figures = [html("figure", {}, labelled, near.readout)];
  if (size < mapped.length) {
    const whole = heatMap("map", 0, mapped.length);
    const [offset, side] = [start, size].map((cells) => `${(100 * cells) / mapped.length}%`);
    whole.map.append(html("div", { id: "map-frame", style: `left: ${offset}; top: ${offset}; width: ${side}; height: ${side}` }));
    figures.unshift(html("figure", {}, whole.map, whole.readout));
  }
  const caption = [
    "Related groups are placed side by side. A click opens the group of a row.",
    size < mapped.length ? "The close-up shows what is in the frame." : "",
    directed ? "A cell is the link from its row to its column." : "",
    data.rates ? "A cell that does not pass the false discovery rate is white." : "",
    mapped.length < members.length ? `Only the ${counted(mapped.length, "largest group")} are shown.` : "",
  ];
  const colours = [NEGATIVE, ZERO, POSITIVE].map((colour) => `rgb(${colour})`);
  const ramp = html("span", { style: `background: linear-gradient(to right, ${colours})` });
  return card(
    "wide",
    html("h2", {}, "Correlation between groups, Ω"),
    html("p", { id: "map-caption", class: "quiet" }, caption.join(" ")),
    html("div", { id: "map-legend", class: "quiet" }, significant(-omegaLimit, 2), ramp, significant(omegaLimit, 2)),
    html("div", { class: figures.length > 1 ? "maps" : "maps small" }, ...figures),
  );
}

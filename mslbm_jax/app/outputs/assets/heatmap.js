// Ω as an ordered heat map, and a close-up around one group.

const CLOSE_UP_GROUPS = 18;
const MOST_SHARP_CELLS = 300; // A map with more rows is smoothed.
const NEGATIVE_COLOUR = [179, 86, 10];
const ZERO_COLOUR = [255, 255, 255];
const POSITIVE_COLOUR = [16, 78, 139];

const mapGroups = data.heatMap.groups;
const mapLinks = unpackLinks(data.heatMap.links);
const mapLink = (row, column) => mapLinks(row * mapGroups.length + column);
const largestOmega = data.heatMap.links.values.step * LARGEST_MULTIPLE;

/** `size` rows and columns from `start` on, one pixel each. */
function heatMapImage(start, size) {
  const image = new ImageData(size, size);
  const pixels = image.data.fill(255);
  for (let row = 0; row < size; row++) {
    for (let column = 0; column < size; column++) {
      const { value, insignificant } = mapLink(start + row, start + column);
      const share = insignificant && row !== column ? 0 : value / largestOmega;
      const fullColour = share < 0 ? NEGATIVE_COLOUR : POSITIVE_COLOUR;
      const pixel = 4 * (row * size + column);
      for (let channel = 0; channel < 3; channel++) {
        const zero = ZERO_COLOUR[channel];
        pixels[pixel + channel] = zero + Math.abs(share) * (fullColour[channel] - zero);
      }
    }
  }
  return image;
}

function cellDescription({ row, column }) {
  const value = html("b", {}, `Ω = ${linkText(mapLink(row, column))}`);
  const from = groupLink(mapGroups[row]);
  const to = groupLink(mapGroups[column]);
  return directed ? [value, " from ", from, " to ", to] : [value, " between ", from, " and ", to];
}

/** A part of the `map`, and the `readout` line that describes the cell under the pointer. */
function heatMap(id, start, size) {
  const canvas = html("canvas", {
    id,
    width: size,
    height: size,
    role: "img",
    "aria-label": "Heat map of Ω",
  });
  canvas.classList.toggle("dense", size > MOST_SHARP_CELLS);
  canvas.getContext("2d").putImageData(heatMapImage(start, size), 0, 0);
  const readout = html("p", { class: "readout quiet" }, "Point at a cell, or tap it, to read it.");

  function cellAt(event) {
    const box = canvas.getBoundingClientRect();
    const index = (offset) => start + clamp(Math.floor((size * offset) / box.width), 0, size - 1);
    return { row: index(event.clientY - box.top), column: index(event.clientX - box.left) };
  }

  // A finger cannot hover, so its tap only reads. Not every browser's click says what made it.
  let pointerType;
  function readCell(event) {
    pointerType = event.pointerType;
    readout.replaceChildren(...cellDescription(cellAt(event)));
  }
  canvas.onpointermove = readCell;
  canvas.onpointerdown = readCell;
  canvas.onclick = (event) => {
    const cell = cellAt(event);
    readout.replaceChildren(...cellDescription(cell));
    const group = mapGroups[cell.row];
    if (pointerType === "mouse" && hasMembers(group)) go(groupAddress(group));
  };
  return { map: html("div", { class: "map" }, canvas), readout };
}

function closeUpFigure(start, size, currentGroup) {
  const names = mapGroups
    .slice(start, start + size)
    .map((group) => groupLink(group, group === currentGroup, ""));
  const { map, readout } = heatMap("close-up-map", start, size);
  const labelled = html(
    "div",
    { class: "labelled-map" },
    html("div", { id: "close-up-names" }, ...names),
    map,
  );
  return html("figure", {}, labelled, readout);
}

/** The whole map, with a frame around the close-up. */
function wholeMapFigure(frameStart, frameSize) {
  const { map, readout } = heatMap("map", 0, mapGroups.length);
  const percent = (cells) => `${(100 * cells) / mapGroups.length}%`;
  const offset = percent(frameStart);
  const side = percent(frameSize);
  const style = `left: ${offset}; top: ${offset}; width: ${side}; height: ${side}`;
  map.append(html("div", { id: "map-frame", style }));
  return html("figure", {}, map, readout);
}

function heatMapLegend() {
  const colours = [NEGATIVE_COLOUR, ZERO_COLOUR, POSITIVE_COLOUR].map((colour) => `rgb(${colour})`);
  const ramp = html("span", { style: `background: linear-gradient(to right, ${colours})` });
  const lowest = significant(-largestOmega, 2);
  const highest = significant(largestOmega, 2);
  return html("div", { id: "map-legend", class: "quiet" }, lowest, ramp, highest);
}

function heatMapCard(currentGroup) {
  const size = Math.min(CLOSE_UP_GROUPS, mapGroups.length);
  const start = clamp(mapGroups.indexOf(currentGroup) - Math.floor(size / 2), 0, mapGroups.length - size);
  const closeUpShowsAll = size === mapGroups.length;
  const closeUp = closeUpFigure(start, size, currentGroup);
  const figures = closeUpShowsAll
    ? html("div", { class: "maps small" }, closeUp)
    : html("div", { class: "maps" }, wholeMapFigure(start, size), closeUp);
  const caption = [
    "Related groups are placed side by side. A click opens the group of a row.",
    closeUpShowsAll ? "" : "The close-up shows what is in the frame.",
    directed ? "A cell is the link from its row to its column." : "",
    errorBars ? "A cell that does not pass the false discovery rate is white." : "",
    mapGroups.length < members.length
      ? `Only the ${counted(mapGroups.length, "largest group")} are shown.`
      : "",
  ];
  return card(
    "wide",
    html("h2", {}, "Correlation between groups, Ω"),
    html("p", { id: "map-caption", class: "quiet" }, caption.join(" ")),
    heatMapLegend(),
    figures,
  );
}

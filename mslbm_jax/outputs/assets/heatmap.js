// Ω as an ordered heat map, and a close-up around the open group.

const CLOSE_UP_GROUPS = 18;
const [NEGATIVE, ZERO, POSITIVE] = [[179, 86, 10], [255, 255, 255], [16, 78, 139]];

const { mapped } = data;
const omega = unpack(data.omega);
const omegaLimit = omega.reduce((limit, value) => Math.max(limit, Math.abs(value)), 0) || 1;

/** Draw `size` rows and columns from `start` on, one pixel each, and let the pointer read them. */
function drawMap(canvas, start, size) {
  const valueAt = (row, column) => omega[(start + row) * mapped.length + start + column];
  const image = new ImageData(size, size);
  const pixels = image.data.fill(255);
  for (let row = 0, pixel = 0; row < size; row++) {
    for (let column = 0; column < size; column++, pixel += 4) {
      const share = valueAt(row, column) / omegaLimit;
      const end = share < 0 ? NEGATIVE : POSITIVE;
      for (let c = 0; c < 3; c++) pixels[pixel + c] = ZERO[c] + Math.abs(share) * (end[c] - ZERO[c]);
    }
  }
  canvas.width = canvas.height = size;
  canvas.classList.toggle("dense", size > canvas.clientWidth);
  canvas.getContext("2d").putImageData(image, 0, 0);

  function cellUnder(event) {
    const box = canvas.getBoundingClientRect();
    const index = (offset) => Math.max(0, Math.min(size - 1, Math.floor((size * offset) / box.width)));
    return [index(event.clientY - box.top), index(event.clientX - box.left)];
  }
  canvas.onpointermove = canvas.onpointerdown = (event) => {
    const [row, column] = cellUnder(event);
    const [from, to] = [row, column].map((i) => html("bdi", {}, groupName(mapped[start + i])));
    const value = html("b", {}, `Ω = ${fixed(valueAt(row, column), 2)}`);
    byId("map-readout").replaceChildren(value, directed ? " from " : " between ", from, directed ? " to " : " and ", to);
  };
  canvas.onclick = (event) => {
    const [central] = members[mapped[start + cellUnder(event)[0]]];
    if (central !== undefined) openNode(central);
  };
}

function showCloseUp(current) {
  const place = mapped.indexOf(current);
  byId("close-up").hidden = place < 0;
  const size = Math.min(CLOSE_UP_GROUPS, mapped.length);
  const start = Math.max(0, Math.min(mapped.length - size, place - Math.floor(size / 2)));
  const [offset, side] = [start, size].map((cells) => `${(100 * cells) / mapped.length}%`);
  Object.assign(byId("map-frame").style, { left: offset, top: offset, width: side, height: side });
  byId("map-frame").hidden = place < 0;
  drawMap(byId("close-up-map"), start, size);
  const names = mapped
    .slice(start, start + size)
    .map((group) => (members[group].length ? nodeLink(members[group][0], group === current) : clipped(groupName(group))));
  byId("close-up-names").replaceChildren(...names);
}

function setUpHeatMap() {
  const closeUpShowsAll = mapped.length <= CLOSE_UP_GROUPS;
  byId("maps").classList.toggle("small", closeUpShowsAll);
  drawMap(byId("map"), 0, mapped.length);
  byId("map-caption").textContent = [
    "Related groups are placed side by side.",
    closeUpShowsAll ? "" : "The frame follows the open node.",
    directed ? "A cell is the link from its row to its column." : "",
    mapped.length < members.length ? `Only the ${counted(mapped.length, "largest group")} are shown.` : "",
  ].join(" ");
  const colours = [NEGATIVE, ZERO, POSITIVE].map((colour) => `rgb(${colour})`);
  const ramp = html("span", { style: `background: linear-gradient(to right, ${colours})` });
  byId("map-legend").append(significant(-omegaLimit, 2), ramp, significant(omegaLimit, 2));
}

// One screen for each address, and the reader's place in each screen that they have visited.

const SCREENS = new Map([
  ["", overviewScreen],
  ["groups", groupsScreen],
  ["deviations", deviationsScreen],
  ["doubts", doubtsScreen],
  ["search", searchScreen],
  ["node", (name) => positions.has(name) && nodeScreen(positions.get(name))],
  ["group", (name) => positions.has(name) && groupScreen(data.labels[positions.get(name)])],
]);

function buildScreen() {
  if (!location.hash) return data.focus === null ? overviewScreen() : nodeScreen(data.focus);
  const [, part, encoded = ""] = /^#\/(\w*)(?:\/(.*))?$/.exec(location.hash) ?? [];
  const name = new URLSearchParams(`name=${encoded}`).get("name"); // which, unlike decodeURIComponent, never throws
  return SCREENS.get(part)?.(name) || searchScreen(name, "This result has nothing at that address");
}

const VISITS_KEPT = 50; // Each holds its screen, which can hold a large heat map.
const visits = new Map();
let visit;

function draw() {
  if (!visit.cards || visit.rateLevel !== rateLevel) Object.assign(visit, { rateLevel, cards: buildScreen() });
  byId("screen").replaceChildren(...visit.cards);
  document.title = `${byId("title").textContent} · msLBM report`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === (location.hash.replace(/^(#\/deviations)\/.*/, "$1") || (data.focus ?? "#/")) ? "page" : null;
  }
}

function followAddress() {
  const first = !visit;
  if (!first) Object.assign(visit, { scroll: window.scrollY, focus: document.activeElement });
  if (!visits.has(history.state)) {
    history.replaceState(Math.random(), "");
    visits.set(history.state, { scroll: 0 });
    if (visits.size > VISITS_KEPT) visits.delete(visits.keys().next().value);
  }
  visit = visits.get(history.state);
  draw();
  if (!first) (byId("screen").contains(visit.focus ?? null) ? visit.focus : byId("title")).focus({ preventScroll: true });
  window.scrollTo(0, visit.scroll);
}

if (data.rates) {
  byId("rate").append(...data.rates.map((rate) => html("option", {}, `${significant(100 * rate)}%`)));
  byId("rate").selectedIndex = rateLevel;
  byId("rate").addEventListener("change", () => {
    rateLevel = byId("rate").selectedIndex;
    draw();
  });
  byId("rate-label").hidden = false;
}
setUpSearch();
history.scrollRestoration = "manual";
followAddress();
window.addEventListener("hashchange", followAddress);

// One screen for each address, and the reader's place in each screen that they have visited.

/** From the rest of the address to the screen's cards, or to false if the result has no such name. */
const SCREENS = new Map([
  ["", overviewScreen],
  ["groups", groupsScreen],
  ["deviations", deviationsScreen],
  ["doubts", doubtsScreen],
  ["search", searchScreen],
  ["node", (name) => nodeByName.has(name) && nodeScreen(nodeByName.get(name))],
  ["group", (name) => nodeByName.has(name) && groupScreen(data.labels[nodeByName.get(name)])],
]);

function buildScreen() {
  if (!location.hash) return data.focus === null ? overviewScreen() : nodeScreen(data.focus);
  const [, screen, encoded = ""] = /^#\/(\w*)(?:\/(.*))?$/.exec(location.hash) ?? [];
  // Unlike decodeURIComponent, this never throws.
  const name = new URLSearchParams(`name=${encoded}`).get("name");
  return SCREENS.get(screen)?.(name) || searchScreen(name, "This result has nothing at that address");
}

const VISITS_KEPT = 50; // Each holds its screen, which can hold a large heat map.
/** For each entry of the browser's history: its {cards}, the {rate} they were built at, its {scroll} and {focus}. */
const visits = new Map();
let visit;

/** The address of the link in the header that leads to this screen. */
function currentSection() {
  if (!location.hash) return data.focus === null ? "#/" : null;
  return location.hash.startsWith("#/deviations/") ? "#/deviations" : location.hash;
}

function draw() {
  if (!visit.cards || visit.rate !== chosenRate) {
    visit.rate = chosenRate;
    visit.cards = buildScreen();
  }
  byId("screen").replaceChildren(...visit.cards);
  document.title = `${byId("title").textContent} · msLBM report`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === currentSection() ? "page" : null;
  }
}

function openVisit() {
  if (!visits.has(history.state)) {
    history.replaceState(Math.random(), "");
    visits.set(history.state, { scroll: 0, focus: null });
    const [oldest] = visits.keys();
    if (visits.size > VISITS_KEPT) visits.delete(oldest);
  }
  visit = visits.get(history.state);
  draw();
  window.scrollTo(0, visit.scroll);
}

function followAddress() {
  visit.scroll = window.scrollY;
  visit.focus = document.activeElement;
  openVisit();
  const focus = byId("screen").contains(visit.focus) ? visit.focus : byId("title");
  focus.focus({ preventScroll: true });
}

function setUpRateMenu() {
  const menu = byId("rate");
  menu.append(...errorBars.rates.map((rate) => html("option", {}, `${significant(100 * rate)}%`)));
  menu.selectedIndex = chosenRate;
  menu.addEventListener("change", () => {
    chosenRate = menu.selectedIndex;
    draw();
  });
  byId("rate-label").hidden = false;
}

if (errorBars) setUpRateMenu();
setUpSearch();
history.scrollRestoration = "manual";
openVisit();
window.addEventListener("hashchange", followAddress);

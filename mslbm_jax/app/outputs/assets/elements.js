// Small builders. Strings only ever become text nodes or attribute values, so a name is never markup.

const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const withMinus = (text) => text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");
const fixed = (value, places) => (value === null ? "undefined" : withMinus(value.toFixed(places)));
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function significant(value, digits = 3) {
  if (value === null) return "undefined";
  const size = Math.abs(value);
  const extreme = size >= 1e6 || (size > 0 && size < 1e-3);
  return withMinus(extreme ? value.toExponential(digits - 1) : String(Number(value.toPrecision(digits))));
}

/** An entry of Ω, with its 95% interval if it has one, to as many places as that needs. */
function linkText({ value, error }) {
  if (error === undefined) return fixed(value, 2);
  if (error < 0) return `${fixed(value, 2)} [unknown]`;
  const [places, reach] = [error < 0.005 ? 3 : 2, data.interval * error];
  return `${fixed(value, places)} [${fixed(value - reach, places)}, ${fixed(value + reach, places)}]`;
}

const quiet = (...children) => html("p", { class: "quiet" }, ...children);
const row = (...children) => html("li", { class: "row" }, ...children);
const card = (kind, ...children) => html("section", { class: `card ${kind}` }, ...children);
/** Each screen has one. It names the tab, and takes the focus when the screen opens. */
const title = (text) => html("h1", { id: "title", tabindex: -1, dir: "auto" }, text);

const nodeLink = (node, current = false) =>
  html("a", { href: nodeAddress(node), dir: "auto", title: nodes[node], "aria-current": current }, nodes[node]);

function groupLink(group, current = false, prefix = "Group ") {
  const attributes = { href: groupAddress(group), title: groupTitle(group), "aria-current": current };
  return html(members[group].length ? "a" : "span", attributes, `${prefix}${group} · `, html("bdi", {}, groupName(group)));
}

function meter(share, text, kind = "") {
  const filled = html("span", { style: `width: ${100 * Math.max(0, Math.min(1, share || 0))}%` });
  return html("span", { class: "meter" }, html("span", { class: `bar ${kind}` }, filled), html("span", { class: "number" }, text));
}

/** A list that grows on request, and that the keyboard can skip. */
function longList(items, build, atFirst = 20) {
  const list = html("ol", {}, ...items.slice(0, atFirst).map(build));
  const [skip, more] = [html("button", { class: "skip" }, "Skip this list"), html("button", { class: "more" })];
  const end = html("div", { tabindex: -1 }, more);
  function update() {
    const left = items.length - list.children.length;
    more.textContent = `Show more (${left.toLocaleString("en")} left)`;
    more.hidden = left === 0;
  }
  more.onclick = () => {
    const shown = list.children.length;
    list.append(...items.slice(shown, shown + 500).map(build));
    list.children[shown].querySelector("a")?.focus({ preventScroll: true });
    update();
  };
  skip.onclick = () => end.focus();
  skip.hidden = items.length <= 5;
  update();
  return html("div", { class: "list" }, skip, list, end);
}

/** Go where a link would, so that Back and bookmarks work. */
function go(target) {
  if (location.hash === target) byId("title").focus();
  location.hash = target;
}

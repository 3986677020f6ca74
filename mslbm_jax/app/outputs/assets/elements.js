// Small builders. Strings only ever become text nodes or attribute values, so a name is never markup.

const ROWS_ADDED_AT_ONCE = 500;
const LONGEST_UNSKIPPED_LIST = 5;

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

function fill(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const quiet = (...children) => html("p", { class: "quiet" }, ...children);
const row = (...children) => html("li", { class: "row" }, ...children);
const card = (kind, ...children) => html("section", { class: `card ${kind}` }, ...children);
/** Each screen has one. It names the tab, and takes the focus when the screen opens. */
const title = (text) => html("h1", { id: "title", tabindex: -1, dir: "auto" }, text);

const viewName = (view) => html("bdi", {}, data.views[view]);

const nodeLink = (node, current = false) =>
  html(
    "a",
    { href: nodeAddress(node), dir: "auto", title: nodes[node], "aria-current": current },
    nodes[node],
  );

function groupLink(group, current = false, prefix = "Group ") {
  const attributes = { href: groupAddress(group), title: groupTitle(group), "aria-current": current };
  return html(
    hasMembers(group) ? "a" : "span",
    attributes,
    `${prefix}${group} · `,
    html("bdi", {}, groupName(group)),
  );
}

/** A bar that is filled to this share, with a number beside it. */
function meter(share, text, kind = "") {
  const filled = html("span", { style: `width: ${100 * clamp(share || 0, 0, 1)}%` });
  return html(
    "span",
    { class: "meter" },
    html("span", { class: `bar ${kind}` }, filled),
    html("span", { class: "number" }, text),
  );
}

/** A list that grows on request, and that the keyboard can skip. */
function longList(items, build, atFirst = 20) {
  const list = html("ol", {}, ...items.slice(0, atFirst).map(build));
  const skip = html("button", { class: "skip" }, "Skip this list");
  const more = html("button", { class: "more" });
  const end = html("div", { tabindex: -1 }, more);
  function update() {
    const left = items.length - list.children.length;
    more.textContent = `Show more (${left.toLocaleString("en")} left)`;
    more.hidden = left === 0;
  }
  more.onclick = () => {
    const shown = list.children.length;
    list.append(...items.slice(shown, shown + ROWS_ADDED_AT_ONCE).map(build));
    list.children[shown].querySelector("a")?.focus({ preventScroll: true });
    update();
  };
  skip.onclick = () => end.focus();
  skip.hidden = items.length <= LONGEST_UNSKIPPED_LIST;
  update();
  return html("div", { class: "list" }, skip, list, end);
}

/** Go where a link would, so that Back and bookmarks work. */
function go(target) {
  if (location.hash === target) byId("title").focus();
  location.hash = target;
}

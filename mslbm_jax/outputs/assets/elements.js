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

const clipped = (text) => html("bdi", { class: "clip", title: text }, text);

function nodeLink(node, current = false) {
  const link = html("a", { href: `#node-${node}`, class: "clip", dir: "auto", title: nodes[node] }, nodes[node]);
  if (current) link.setAttribute("aria-current", "true");
  return link;
}

function bar(share, kind = "") {
  const width = 100 * Math.max(0, Math.min(1, share || 0));
  return html("span", { class: `bar ${kind}` }, html("span", { style: `width: ${width}%` }));
}

/** Open a node as a click on its link would. The address names it, so Back and bookmarks work. */
function openNode(node) {
  location.hash = `node-${node}`;
  revealNode();
}

function revealNode() {
  if (byId("node").getBoundingClientRect().top < 0) window.scrollTo(0, 0);
}

// The result, as page_data.py wrote it. Only the page's addresses go by name; all else goes by position.

const data = JSON.parse(document.getElementById("content").textContent);
const { nodes, members, summary, errorBars } = data;

const LARGEST_MULTIPLE = 32767;
const UNKNOWN_MULTIPLE = -32768;

/** The numbers of a packed array, with NaN for those that are unknown. */
function unpack({ step, base64 }) {
  const bytes = atob(base64);
  const values = new Float32Array(bytes.length / 2);
  for (let i = 0; i < values.length; i++) {
    const lowByte = bytes.charCodeAt(2 * i);
    const signedHighByte = (bytes.charCodeAt(2 * i + 1) << 24) >> 16;
    const multiple = signedHighByte | lowByte;
    values[i] = multiple === UNKNOWN_MULTIPLE ? NaN : step * multiple;
  }
  return values;
}

/** The position in `errorBars.rates` of the false discovery rate that the reader chose. */
let chosenRate = errorBars?.rates.indexOf(errorBars.rate);

/** A function from a position to a link: an entry of Ω as {value, error, isEdge, insignificant}.
 * Only with error bars can a link be insignificant, at the chosen rate. */
function unpackLinks(packed) {
  const values = unpack(packed.values);
  if (!errorBars) {
    const isEdge = unpack(packed.isEdge);
    return (i) => ({ value: values[i], isEdge: isEdge[i] > 0, insignificant: false });
  }
  const errors = unpack(packed.errors);
  const firstRatePassed = unpack(packed.firstRatePassed);
  return (i) => {
    const isEdge = Math.round(firstRatePassed[i]) <= chosenRate;
    return { value: values[i], error: errors[i], isEdge, insignificant: !isEdge };
  };
}

// The consensus is sources · targetsᵀ. The two are the same unless the views are directed.
const factors = data.factors.map(unpack);
const sources = factors[0];
const targets = factors.at(-1);
const directed = factors.length > 1;
const rank = sources.length / nodes.length;

const rowOf = (factor, node) => factor.subarray(node * rank, (node + 1) * rank);
const appearsIn = (factor, node) => rowOf(factor, node).some((value) => value !== 0);

/** The `count` largest entries in one row of `from · toᵀ`, as {node, value}, without the node itself. */
function nearest(node, from, to, count) {
  if (!appearsIn(from, node)) return [];
  const row = rowOf(from, node);
  const found = [];
  for (let other = 0; other < nodes.length; other++) {
    let value = 0;
    for (let k = 0; k < rank; k++) value += row[k] * to[other * rank + k];
    if (other !== node && (value !== 0 || appearsIn(to, other))) found.push({ node: other, value });
  }
  return found.sort((a, b) => b.value - a.value).slice(0, count);
}

const oneGroup = members.length === 1;
const groupsBySize = [...members.keys()].sort((a, b) => members[b].length - members[a].length);
const hasMembers = (group) => members[group].length > 0;
const memberNames = (group, start, end) => members[group].slice(start, end).map((node) => nodes[node]);
const groupName = (group) => (hasMembers(group) ? nodes[members[group][0]] : "(empty)");
const groupTitle = (group) => `Group ${group} · ${groupName(group)}`;

/** A name without lone surrogates, which an address cannot hold. */
const wellFormed = (name) => name.replace(/\p{Surrogate}/gu, "\ufffd");
const nodeByName = new Map(nodes.map((name, node) => [wellFormed(name), node]));
const address = (screen, name) => `#/${screen}/${encodeURIComponent(wellFormed(name))}`;
const nodeAddress = (node) => address("node", nodes[node]);
/** Numbers change with each fit, so this address means "the group that holds this member". */
const groupAddress = (group) => address("group", groupName(group));

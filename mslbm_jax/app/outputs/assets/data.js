// The result, as content.py wrote it. Only the page's addresses go by name; all else goes by position.

const data = JSON.parse(document.getElementById("content").textContent);
const { nodes, members, summary } = data;

function unpack({ step, base64 }) {
  const text = atob(base64);
  const values = new Float32Array(text.length / 2);
  for (let i = 0; i < values.length; i++) {
    const signedHighByte = (text.charCodeAt(2 * i + 1) << 24) >> 16;
    values[i] = step * (signedHighByte | text.charCodeAt(2 * i));
  }
  return values;
}

/** The position in `data.rates` of the false discovery rate that the reader chose. */
let rateLevel = data.rates?.indexOf(data.rate);

/** Entries of Ω by position. One is an `edge` of the graph; with error bars, it is otherwise `doubted`. */
function unpackLinks(packed) {
  const [values, errors, levels] = [packed.values, packed.errors, packed.levels].map((part) => part && unpack(part));
  const edge = (i) => Math.round(levels[i]) <= (rateLevel ?? 0);
  return (i) => ({ value: values[i], error: errors?.[i], edge: edge(i), doubted: Boolean(errors) && !edge(i) });
}

const factors = data.factors.map(unpack);
const directed = factors.length > 1;
const [sources, targets] = [factors[0], factors.at(-1)];
const rank = sources.length / nodes.length;

const rowOf = (factor, node) => factor.subarray(node * rank, (node + 1) * rank);
const appearsIn = (factor, node) => rowOf(factor, node).some((value) => value !== 0);
const groupName = (group) => (members[group].length ? nodes[members[group][0]] : "(empty)");
const groupTitle = (group) => `Group ${group} · ${groupName(group)}`;

const wellFormed = (name) => name.replace(/\p{Surrogate}/gu, "\ufffd");
const positions = new Map(nodes.map((name, node) => [wellFormed(name), node]));
const address = (part, name) => `#/${part}/${encodeURIComponent(wellFormed(name))}`;
const nodeAddress = (node) => address("node", nodes[node]);
/** Numbers change with each fit, so this address means "the group that holds this member". */
const groupAddress = (group) => address("group", groupName(group));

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

// The search box, its suggestions, and the screen of all matches.

const SUGGESTIONS = 10;
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" };

/** The words of a text, without case, accents, apostrophes or punctuation. */
function wordsOf(text) {
  const plain = text.normalize("NFKD").toLowerCase().replace(/[\p{M}'‘’ʼ`]/gu, "");
  return plain.replace(/[ßæœøłđı]/g, (letter) => PLAIN_LETTERS[letter]).match(/[\p{L}\p{N}\p{S}]+/gu) ?? [text.trim()];
}

/** The fewest letters to add, drop, change or swap so that the text holds the word. */
function typos(word, text) {
  let [earlier, last] = [[], new Array(text.length + 1).fill(0)];
  for (let i = 1; i <= word.length; i++) {
    const next = [i];
    for (let j = 1; j <= text.length; j++) {
      const swapped = i > 1 && j > 1 && word[i - 1] === text[j - 2] && word[i - 2] === text[j - 1];
      const changed = last[j - 1] + (word[i - 1] === text[j - 1] ? 0 : 1);
      next[j] = Math.min(last[j] + 1, next[j - 1] + 1, changed, swapped ? earlier[j - 2] + 1 : Infinity);
    }
    [earlier, last] = [last, next];
  }
  return last.reduce((a, b) => Math.min(a, b));
}

let searchable;

/** What holds every word of the query: the exact name first, then one that is a typo or a plural away, then prefixes,
 * then short names. Else, with typos. */
function matches(query) {
  searchable ??= [
    ...nodes.map((text, node) => ({ text, node })),
    ...bySize.filter((group) => members[group].length).map((group) => ({ text: groupTitle(group), group })),
  ].map((item) => ({ ...item, letters: wordsOf(item.text).join("") }));
  if (!query.trim()) return [];
  const words = wordsOf(query);
  const wanted = words.join("");
  const named = searchable.some(({ letters }) => letters === wanted);
  const nearly = (letters) =>
    letters.length > 3 && Math.abs(letters.length - wanted.length) <= 1 && wanted.length > 4 && Math.max(typos(wanted, letters), typos(letters, wanted)) <= 1;
  const holds = ({ letters }) => words.every((word) => letters.includes(word));
  const exact = (item) => (holds(item) || (!named && nearly(item.letters)) ? 0 : Infinity);
  function forgiving({ letters }) {
    let total = 0;
    for (const word of words) {
      const allowed = word.length < 4 ? 0 : word.length < 8 ? 1 : 2;
      const count = letters.includes(word) ? 0 : allowed ? typos(word, letters) : Infinity;
      if (count > allowed) return Infinity;
      total += count;
    }
    return total;
  }
  function tier({ text, letters, group }) {
    const numbered = group !== undefined && wanted.replace(/^group/, "") === `${group}`;
    return [text === query, letters === wanted, numbered, nearly(letters) && !holds({ letters }), letters.startsWith(wanted), true].indexOf(true);
  }
  const ranked = (cost) =>
    searchable
      .map((item) => ({ item, cost: cost(item) }))
      .filter(({ cost }) => cost < Infinity)
      .map((match) => ({ ...match, tier: tier(match.item) }))
      .sort((a, b) => a.cost - b.cost || a.tier - b.tier || a.item.text.length - b.item.text.length)
      .map(({ item }) => item);
  return ranked(searchable.some(holds) ? exact : forgiving);
}

function searchScreen(query, heading = `Search for “${query}”`) {
  const found = matches(query);
  const line = ({ node, group }) => (node === undefined ? groupRow(group) : row(nodeLink(node), quiet("In ", groupLink(data.labels[node]))));
  const count = query ? `${counted(found.length, "name")} like “${query}”.` : "Use the search box to find a name.";
  return [card("wide", title(heading), quiet(count), html("div", { id: "matches" }, longList(found, line, 50)))];
}

function setUpSearch() {
  const [input, list] = [byId("search"), byId("suggestions")];
  let offered = [];
  let active = 0;

  function setOpen(open) {
    list.hidden = !open;
    input.setAttribute("aria-expanded", open);
    if (open && offered.length) input.setAttribute("aria-activedescendant", `suggestion-${active}`);
    else input.removeAttribute("aria-activedescendant");
  }

  function choose({ target }) {
    input.value = "";
    setOpen(false);
    go(target);
  }

  function draw() {
    const options = offered.map((offer, i) => {
      const attributes = { id: `suggestion-${i}`, role: "option", "aria-selected": i === active };
      const option = html("li", { ...attributes, class: "clip", dir: "auto" }, offer.text);
      option.addEventListener("click", () => choose(offer));
      return option;
    });
    list.replaceChildren(...options);
    if (!offered.length) list.append(html("li", { class: "clip quiet" }, "Nothing matches. Try fewer letters."));
    setOpen(input.value !== "");
  }

  function suggest() {
    const found = matches(input.value);
    offered = found
      .slice(0, SUGGESTIONS)
      .map(({ text, node, group }) => ({ text, target: node === undefined ? groupAddress(group) : nodeAddress(node) }));
    const text = `Show all ${found.length.toLocaleString("en")} matches…`;
    if (found.length > SUGGESTIONS) offered.push({ text, target: address("search", input.value) });
    active = 0;
    draw();
  }

  input.addEventListener("input", suggest);
  input.addEventListener("focus", suggest);
  input.addEventListener("blur", () => setOpen(false));
  // Otherwise the input would lose focus, and close the list, before the click arrives.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  input.addEventListener("keydown", (event) => {
    if (list.hidden || event.isComposing) return;
    if (event.key === "Escape") setOpen(false);
    if (!offered.length) return;
    if (event.key === "Enter") choose(offered[active]);
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      active = (active + (event.key === "ArrowDown" ? 1 : offered.length - 1)) % offered.length;
      draw();
    }
  });
}

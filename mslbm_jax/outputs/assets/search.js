// The search box and its suggestions.

const SUGGESTIONS = 10;

const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
let foldedNames;

/** Nodes whose name holds every word of the query: the exact name first, then prefixes, then short names. */
function matches(query) {
  foldedNames ??= nodes.map(fold);
  const wanted = fold(query).trim();
  const words = wanted.split(/\s+/);
  const found = [];
  foldedNames.forEach((name, node) => {
    if (!words.every((word) => name.includes(word))) return;
    found.push({ node, tier: nodes[node] === query ? 0 : name.startsWith(wanted) ? 1 : 2 });
  });
  found.sort((a, b) => a.tier - b.tier || nodes[a.node].length - nodes[b.node].length);
  return found.slice(0, SUGGESTIONS).map(({ node }) => node);
}

function setUpSearch() {
  const [input, list] = [byId("search"), byId("suggestions")];
  let found = [];
  let active = 0;

  function setOpen(open) {
    list.hidden = !open;
    input.setAttribute("aria-expanded", open);
    if (open && found.length) input.setAttribute("aria-activedescendant", `suggestion-${active}`);
    else input.removeAttribute("aria-activedescendant");
  }

  function choose(node) {
    input.value = "";
    setOpen(false);
    openNode(node);
  }

  function draw() {
    const options = found.map((node, i) => {
      const attributes = { id: `suggestion-${i}`, role: "option", "aria-selected": i === active };
      const option = html("li", { ...attributes, class: "clip", dir: "auto" }, nodes[node]);
      option.addEventListener("click", () => choose(node));
      return option;
    });
    list.replaceChildren(...options);
    if (!found.length) list.append(html("li", { class: "clip quiet" }, "No node matches. Try fewer letters."));
    setOpen(input.value !== "");
  }

  function suggest() {
    found = input.value ? matches(input.value) : [];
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
    if (!found.length) return;
    if (event.key === "Enter") choose(found[active]);
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      active = (active + (event.key === "ArrowDown" ? 1 : found.length - 1)) % found.length;
      draw();
    }
  });
}

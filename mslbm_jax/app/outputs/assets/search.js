// The search box, its suggestions, and the screen of all matches.

const SUGGESTIONS = 10;

function matchRow({ node, group }) {
  if (node === undefined) return groupRow(group);
  return row(nodeLink(node), quiet("In ", groupLink(data.labels[node])));
}

function searchScreen(query, heading = `Search for “${query}”`) {
  const found = matches(query);
  const count = query
    ? `${counted(found.length, "name")} like “${query}”.`
    : "Use the search box to find a name.";
  return [
    card("wide", title(heading), quiet(count), html("div", { id: "matches" }, longList(found, matchRow, 50))),
  ];
}

function setUpSearch() {
  const input = byId("search");
  const list = byId("suggestions");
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
    if (!offered.length)
      list.append(html("li", { class: "clip quiet" }, "Nothing matches. Try fewer letters."));
    setOpen(input.value !== "");
  }

  function suggest() {
    const found = matches(input.value);
    offered = found
      .slice(0, SUGGESTIONS)
      .map(({ text, node, group }) => ({
        text,
        target: node === undefined ? groupAddress(group) : nodeAddress(node),
      }));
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
      const move = event.key === "ArrowDown" ? 1 : -1;
      active = (active + move + offered.length) % offered.length;
      draw();
    }
  });
}

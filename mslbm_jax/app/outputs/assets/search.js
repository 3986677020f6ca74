// The search box, its suggestions, and the screen of all matches.

const SUGGESTIONS = 10;
const NO_SUGGESTION = -1;

function matchRow({ node, group }) {
  if (node === undefined) return groupRow(group);
  return row(nodeLink(node), quiet("In ", groupLink(data.labels[node])));
}

function searchScreen(query, heading = `Search for “${query}”`) {
  const { exact, near } = matches(query);
  const outcome = exact.length
    ? `${counted(exact.length, "name")} with “${query}”.`
    : `No exact match for “${query}”.`;
  const parts = [
    quiet(query ? outcome : "Use the search box to find a name."),
    html("div", { id: "matches" }, longList(exact, matchRow, 50)),
  ];
  if (near.length) {
    parts.push(html("h3", {}, "Similar names"), html("div", { id: "similar" }, longList(near, matchRow)));
  }
  return [card("wide", title(heading), ...parts)];
}

function setUpSearch() {
  const input = byId("search");
  const list = byId("suggestions");
  let offered = [];
  let active = NO_SUGGESTION;
  let remark = "";

  function setOpen(open) {
    list.hidden = !open;
    input.setAttribute("aria-expanded", open);
    if (open && active !== NO_SUGGESTION) input.setAttribute("aria-activedescendant", `suggestion-${active}`);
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
      const option = html("li", { ...attributes, dir: "auto" }, offer.text);
      option.addEventListener("click", () => choose(offer));
      return option;
    });
    list.replaceChildren(...options);
    if (remark) list.prepend(html("li", { class: "quiet" }, remark));
    options[active]?.scrollIntoView({ block: "nearest" });
    setOpen(input.value !== "");
  }

  function suggest() {
    const { exact, near } = matches(input.value);
    const found = [...exact, ...near];
    offered = found
      .slice(0, SUGGESTIONS)
      .map(({ text, node, group }) => ({
        text,
        target: node === undefined ? groupAddress(group) : nodeAddress(node),
      }));
    const text = `Show all ${found.length.toLocaleString("en")} matches…`;
    if (found.length > SUGGESTIONS) offered.push({ text, target: address("search", input.value) });
    // A similar name can mean the opposite, as "hypo-" does beside "hyper-", so Enter never opens one unasked.
    active = exact.length ? 0 : NO_SUGGESTION;
    if (exact.length) remark = "";
    else remark = near.length ? "No exact match. Similar names:" : "Nothing matches. Try fewer letters.";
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
    if (event.key === "Enter") choose(offered[active] ?? { target: address("search", input.value) });
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      if (event.key === "ArrowDown") active = (active + 1) % offered.length;
      else active = (active > 0 ? active : offered.length) - 1;
      draw();
    }
  });
}

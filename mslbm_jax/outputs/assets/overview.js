// The parts that describe the whole fit: trust, deviations, choices, convergence and provenance.

/** A linear map of `values` onto pixels, with round tick marks inside their range. */
function axis(values, from, to) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  if (low === high) return { at: () => (from + to) / 2, ticks: [{ value: low, text: significant(low, 4) }] };
  const rough = Math.max((high - low) / 5, values.every(Number.isInteger) ? 1 : 0);
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
  const magnitude = Math.floor(Math.log10(Math.max(-low, high))) - Math.floor(Math.log10(step));
  const digits = Math.max(1, Math.min(8, magnitude + 1));
  const ticks = [0, 1, 2, 3, 4, 5]
    .map((i) => (Math.ceil(low / step) + i) * step)
    .filter((value) => value <= high)
    .map((value) => ({ value, text: significant(value, digits) }));
  return { at: (value) => from + ((to - from) * (value - low)) / (high - low), ticks };
}

function lineChart(curve, chosen) {
  const points = curve.x.map((x, i) => [x, curve.y[i]]).filter((point) => point.every(Number.isFinite));
  if (!points.length) return "";
  points.sort((a, b) => a[0] - b[0]);
  const [right, top, bottom] = [308, 26, 150];
  const y = axis(points.map((point) => point[1]), bottom - 6, top);
  const left = 10 + 7 * Math.max(...y.ticks.map(({ text }) => text.length));
  const x = axis([...points.map((point) => point[0]), chosen ?? points[0][0]], left + 6, right - 6);
  const label = (text, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, text);
  const dots = points.length > 40 ? [] : points;
  return svg(
    "svg",
    { class: "chart", viewBox: "0 0 320 186", role: "img", "aria-label": `${curve.y_label} by ${curve.x_label}` },
    ...y.ticks.flatMap(({ value, text }) => [
      svg("line", { x1: left, x2: right, y1: y.at(value), y2: y.at(value) }),
      label(text, left - 6, y.at(value) + 4, "end"),
    ]),
    ...x.ticks.map(({ value, text }) => label(text, x.at(value), bottom + 14, "middle")),
    label(curve.y_label, 0, 12, "start"),
    label(curve.x_label, (left + right) / 2, bottom + 31, "middle"),
    chosen ? svg("line", { class: "chosen", x1: x.at(chosen), x2: x.at(chosen), y1: top - 4, y2: bottom }) : "",
    svg("polyline", { points: points.map(([a, b]) => `${x.at(a)},${y.at(b)}`).join(" ") }),
    ...dots.map(([a, b]) => svg("circle", { cx: x.at(a), cy: y.at(b), r: 2.5 })),
  );
}

function showTrust() {
  for (const view of summary.views) {
    const facts = [
      view.ignored && "Ignored",
      counted(view.nodes, "node"),
      `noise ${significant(view.noise)}`,
      view.threshold !== null && `threshold ${significant(view.threshold)}`,
    ];
    const share = html("span", { class: "number" }, `${fixed(100 * view.trust, 1)}%`);
    const details = html("span", { class: "quiet" }, facts.filter(Boolean).join(" · "));
    byId("trust").append(html("div", { class: "row" }, clipped(view.name), bar(view.trust), share, details));
  }
}

function setUpDeviations() {
  const select = byId("deviation-view");
  function show() {
    const rows = data.deviations[select.selectedIndex].map(([first, second, value]) => {
      const size = html("span", { class: "number" }, (value > 0 ? "+" : "") + significant(value));
      return html("div", { class: "row" }, nodeLink(first), nodeLink(second), size);
    });
    const total = summary.views[select.selectedIndex].deviations;
    const count = (rows.length < total ? `The largest ${rows.length} of ` : "") + counted(total, "deviation");
    byId("deviation-count").textContent = total
      ? count + (directed ? ", from the first node to the second" : "")
      : "No deviations in this view";
    byId("deviations").replaceChildren(...rows);
  }
  select.append(...data.views.map((name) => html("option", {}, name)));
  select.selectedIndex = Math.max(0, data.deviations.findIndex((rows) => rows.length));
  select.addEventListener("change", show);
  show();
}

function showChoice(id, title, { value, reason, curve }) {
  byId(id).append(html("h2", {}, title), curve ? lineChart(curve, value) : "", html("p", { class: "quiet" }, reason));
}

function showConvergence() {
  const steps = counted(summary.steps, "step");
  const curve = { x: data.history.map((_, i) => i + 1), y: data.history, x_label: "step", y_label: "objective" };
  showChoice("convergence", summary.converged ? `Converged in ${steps}` : `Not converged after ${steps}`, {
    reason: `The objective ended at ${significant(summary.objective, 6)}.`,
    curve,
  });
}

function showProvenance() {
  const define = (id, entries) =>
    byId(id).append(...entries.flatMap(([term, text]) => [html("dt", { dir: "auto" }, term), html("dd", {}, text)]));
  const plain = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  byId("notes").append(...summary.notes.map((note) => html("li", {}, note)));
  define("scores", Object.entries(summary.scores).map(([label, score]) => [label, significant(score)]));
  define("provenance", [
    ["mslbm-jax", summary.version],
    ["seed", summary.seed],
    ["pooling used", significant(summary.pooling)],
    ...Object.entries(summary.options)
      .filter(([option, value]) => value !== null && option !== "seed")
      .map(([option, value]) => [option, plain(value)]),
    ...summary.inputs.map(({ file, sha256 }) => [file, `SHA-256 ${sha256}`]),
  ]);
}

function showOverview() {
  byId("facts").textContent = [
    counted(nodes.length, "node"),
    counted(data.views.length, directed ? "directed view" : "view"),
    counted(members.length, "group"),
    `rank ${rank}`,
    ...(summary.converged ? [] : ["not converged"]),
  ].join(" · ");
  showTrust();
  setUpDeviations();
  showChoice("rank", `Why rank ${summary.rank.value}`, summary.rank);
  showChoice("groups", `Why ${counted(summary.groups.value, "group")}`, summary.groups);
  showConvergence();
  showProvenance();
}

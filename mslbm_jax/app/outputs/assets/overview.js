// The first screen: what was fitted, from which views, how far each is trusted, and how the fit went.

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

const VIEW_HELP =
  "Noise is how far a view's values usually lie from the fitted ones. Beyond the threshold, a value counts as an outlier, and pulls no harder.";
const RANK_HELP = "The rank is how many numbers describe each node's position.";

function trustRow(view) {
  const facts = [
    view.ignored && "Ignored",
    counted(view.nodes, "node"),
    `noise ${significant(view.noise)}`,
    view.threshold !== null && `threshold ${significant(view.threshold)}`,
  ];
  const share = meter(view.trust, `${fixed(100 * view.trust, 1)}%`);
  return row(html("bdi", {}, view.name), share, quiet(facts.filter(Boolean).join(" · ")));
}

function choiceCard(id, heading, { value, reason, curve, others }, help = "") {
  const rest = others?.length ? quiet(`The data also support ${others.join(", ")} groups.`) : "";
  return fill(card("", html("h2", {}, heading), help, curve ? lineChart(curve, value) : "", quiet(reason), rest), { id }, []);
}

function convergenceCard() {
  const steps = counted(summary.steps, "step");
  const curve = { x: data.history.map((_, i) => i + 1), y: data.history, x_label: "step", y_label: "objective" };
  return choiceCard("convergence", summary.converged ? `Converged in ${steps}` : `Not converged after ${steps}`, {
    reason: `The objective ended at ${significant(summary.objective, 6)}.`,
    curve,
  });
}

function aboutCard() {
  const define = (id, entries) =>
    html("dl", { id }, ...entries.flatMap(([term, text]) => [html("dt", { dir: "auto" }, term), html("dd", {}, text)]));
  const plain = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const provenance = define("provenance", [
    ["mslbm-jax", summary.version],
    ["seed", summary.seed],
    ["pooling used", significant(summary.pooling)],
    ...Object.entries(summary.options)
      .filter(([option, value]) => value !== null && option !== "seed")
      .map(([option, value]) => [option, plain(value)]),
    ...summary.inputs.map(({ file, sha256 }) => [file, `SHA-256 ${sha256}`]),
  ]);
  return card(
    "wide",
    html("h2", {}, "About this fit"),
    html("ul", { id: "notes" }, ...summary.notes.map((note) => html("li", {}, note))),
    define("scores", Object.entries(summary.scores).map(([label, score]) => [label, significant(score)])),
    html("details", {}, html("summary", {}, "Options and inputs"), provenance),
  );
}

function overviewScreen() {
  const views = counted(data.views.length, directed ? "directed view" : "view");
  const link = (part, text) => html("a", { href: `#/${part}` }, text);
  const outcome =
    members.length === 1
      ? [summary.options.groups === 1 ? "One group was asked for. " : "No structure of groups was found. ", NO_STRUCTURE]
      : ["It sorts the nodes into ", link("groups", counted(members.length, "group")), ", and says how related the groups are."];
  const examples = bySize.slice(0, 3).flatMap((group, i) => (members[group].length ? [i ? "; " : "", nodeLink(members[group][0])] : []));
  const introduction = card(
    "wide",
    title(`A consensus graph of ${counted(nodes.length, "node")}, from ${views}`),
    html("p", { id: "subject" }, summary.subject ?? "The nodes are the things that the views relate.", " Examples: ", ...examples, "."),
    html("p", { id: "outcome" }, "A view is one source's account of how strongly the nodes are related. The consensus is what the views share. ", ...outcome),
    html("p", {}, "Search for a name, start at ", nodeLink(data.example), ", or see ", link("deviations", "where a view departs from the consensus"), "."),
    summary.converged ? "" : html("p", {}, html("b", {}, "The fit did not converge, so read it with care.")),
  );
  const trust = html("div", { id: "trust" }, longList(summary.views, trustRow, 8));
  const largest = html("div", { id: "group-list" }, longList(bySize.slice(0, 4), groupRow));
  const choices = [
    choiceCard("rank", `Why rank ${summary.rank.value}`, summary.rank, html("div", { class: "quiet" }, RANK_HELP)),
    choiceCard("groups", `Why ${counted(summary.groups.value, "group")}`, summary.groups),
    convergenceCard(),
  ];
  return [
    introduction,
    card("", html("h2", {}, "How far each view is trusted"), quiet("Its share in the consensus, whatever its units."), trust, quiet(VIEW_HELP)),
    card("", html("h2", {}, "The largest groups"), quiet("Each is named after its most central member."), largest),
    aboutCard(),
    html("div", { class: "wide thirds" }, ...choices),
  ];
}

// The first screen: what was fitted, from which views, how far each is trusted, and how the fit went.

const CONSENSUS_HELP =
  "A view is one source's account of how strongly the nodes are related. " +
  "The consensus is what the views share. ";
const VIEW_HELP =
  "Noise is how far a view's values usually lie from the fitted ones. " +
  "Beyond the threshold, a value counts as an outlier, and pulls no harder.";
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

/** A value that was chosen, the reason, and the curve of scores behind it, if there is one. */
function choiceCard(id, heading, { value, reason, curve, others }, help = "") {
  const chart = curve ? lineChart(curve, value) : "";
  const alternatives = others.length ? quiet(`The data also support ${others.join(", ")} groups.`) : "";
  return html(
    "section",
    { class: "card", id },
    html("h2", {}, heading),
    help,
    chart,
    quiet(reason),
    alternatives,
  );
}

function convergenceCard() {
  const steps = counted(summary.steps, "step");
  const curve = {
    x: data.history.map((_, i) => i + 1),
    y: data.history,
    x_label: "step",
    y_label: "objective",
  };
  const heading = summary.converged ? `Converged in ${steps}` : `Not converged after ${steps}`;
  const outcome = quiet(`The objective ended at ${significant(summary.objective, 6)}.`);
  return html(
    "section",
    { class: "card", id: "convergence" },
    html("h2", {}, heading),
    lineChart(curve),
    outcome,
  );
}

function definitionList(id, entries) {
  const items = entries.flatMap(([term, text]) => [html("dt", { dir: "auto" }, term), html("dd", {}, text)]);
  return html("dl", { id }, ...items);
}

function aboutCard() {
  const plain = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const provenance = definitionList("provenance", [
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
    definitionList(
      "scores",
      Object.entries(summary.scores).map(([label, score]) => [label, significant(score)]),
    ),
    html("details", {}, html("summary", {}, "Options and inputs"), provenance),
  );
}

const screenLink = (screen, text) => html("a", { href: `#/${screen}` }, text);

function outcomeSentence() {
  if (!oneGroup) {
    const groups = screenLink("groups", counted(members.length, "group"));
    return ["It sorts the nodes into ", groups, ", and says how related the groups are."];
  }
  const cause =
    summary.options.groups === 1 ? "One group was asked for. " : "No structure of groups was found. ";
  return [cause, NO_STRUCTURE];
}

function introductionCard() {
  const views = counted(data.views.length, directed ? "directed view" : "view");
  const subject = summary.subject ?? "The nodes are the things that the views relate.";
  const examples = groupsBySize
    .slice(0, 3)
    .filter(hasMembers)
    .map((group) => nodeLink(members[group][0]));
  const separatedExamples = examples.flatMap((link) => ["; ", link]).slice(1);
  const toDeviations = screenLink("deviations", "where a view departs from the consensus");
  return card(
    "wide",
    title(`A consensus graph of ${counted(nodes.length, "node")}, from ${views}`),
    html("p", { id: "subject" }, subject, " Examples: ", ...separatedExamples, "."),
    html("p", { id: "outcome" }, CONSENSUS_HELP, ...outcomeSentence()),
    html("p", {}, "Search for a name, start at ", nodeLink(data.example), ", or see ", toDeviations, "."),
    summary.converged ? "" : html("p", {}, html("b", {}, "The fit did not converge, so read it with care.")),
  );
}

function trustCard() {
  const list = html("div", { id: "trust" }, longList(summary.views, trustRow, 8));
  const help = quiet("Its share in the consensus, whatever its units.");
  return card("", html("h2", {}, "How far each view is trusted"), help, list, quiet(VIEW_HELP));
}

function largestGroupsCard() {
  const list = html("div", { id: "group-list" }, longList(groupsBySize.slice(0, 4), groupRow));
  const help = quiet("Each is named after its most central member.");
  return card("", html("h2", {}, "The largest groups"), help, list);
}

function overviewScreen() {
  const choices = html(
    "div",
    { class: "wide thirds" },
    choiceCard(
      "rank",
      `Why rank ${summary.rank.value}`,
      summary.rank,
      html("div", { class: "quiet" }, RANK_HELP),
    ),
    choiceCard("groups", `Why ${counted(summary.groups.value, "group")}`, summary.groups),
    convergenceCard(),
  );
  return [introductionCard(), trustCard(), largestGroupsCard(), aboutCard(), choices];
}

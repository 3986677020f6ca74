// A small line chart, for the curves on the overview.

const CHART = { viewBox: "0 0 320 186", right: 308, top: 26, bottom: 150, letterWidth: 7, inset: 6 };
const MOST_DOTS = 40;

/** The least of 1, 2, 5, 10, 20, … times a power of ten that is at least `rough`. */
function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= rough);
}

/** A linear map of `values` onto pixels, `at`, with round `ticks` inside their range. */
function axis(values, from, to) {
  const low = Math.min(...values);
  const high = Math.max(...values);
  if (low === high) return { at: () => (from + to) / 2, ticks: [{ value: low, text: significant(low, 4) }] };

  const smallestStep = values.every(Number.isInteger) ? 1 : 0;
  const step = roundStep(Math.max((high - low) / 5, smallestStep));
  const magnitude = Math.floor(Math.log10(Math.max(-low, high))) - Math.floor(Math.log10(step));
  const digits = clamp(magnitude + 1, 1, 8);
  const ticks = [0, 1, 2, 3, 4, 5]
    .map((i) => (Math.ceil(low / step) + i) * step)
    .filter((value) => value <= high)
    .map((value) => ({ value, text: significant(value, digits) }));
  return { at: (value) => from + ((to - from) * (value - low)) / (high - low), ticks };
}

/** Draw a curve of {x, y, x_label, y_label}, with a mark at the `chosen` x if there is one. */
function lineChart(curve, chosen) {
  const points = curve.x
    .map((x, i) => ({ x, y: curve.y[i] }))
    .filter(({ x, y }) => Number.isFinite(x) && Number.isFinite(y))
    .sort((a, b) => a.x - b.x);
  if (!points.length) return "";

  const { viewBox, right, top, bottom, letterWidth, inset } = CHART;
  const xValues = points.map(({ x }) => x);
  const yValues = points.map(({ y }) => y);
  const yAxis = axis(yValues, bottom - inset, top);
  const left = 10 + letterWidth * Math.max(...yAxis.ticks.map(({ text }) => text.length));
  const xAxis = axis(chosen ? [...xValues, chosen] : xValues, left + inset, right - inset);

  const label = (text, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, text);
  const grid = yAxis.ticks.flatMap(({ value, text }) => [
    svg("line", { x1: left, x2: right, y1: yAxis.at(value), y2: yAxis.at(value) }),
    label(text, left - inset, yAxis.at(value) + 4, "end"),
  ]);
  const mark = (x) => svg("line", { class: "chosen", x1: x, x2: x, y1: top - 4, y2: bottom });
  const dots = points.length > MOST_DOTS ? [] : points;
  return svg(
    "svg",
    { class: "chart", viewBox, role: "img", "aria-label": `${curve.y_label} by ${curve.x_label}` },
    ...grid,
    ...xAxis.ticks.map(({ value, text }) => label(text, xAxis.at(value), bottom + 14, "middle")),
    label(curve.y_label, 0, 12, "start"),
    label(curve.x_label, (left + right) / 2, bottom + 31, "middle"),
    chosen ? mark(xAxis.at(chosen)) : "",
    svg("polyline", { points: points.map(({ x, y }) => `${xAxis.at(x)},${yAxis.at(y)}`).join(" ") }),
    ...dots.map(({ x, y }) => svg("circle", { cx: xAxis.at(x), cy: yAxis.at(y), r: 2.5 })),
  );
}

// Numbers as text. JSON has null where a number was infinite or undefined.

/** A typographic minus, and none before a number that was rounded to zero. */
const withMinus = (text) => text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");
const fixed = (value, places) => (value === null ? "undefined" : withMinus(value.toFixed(places)));
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function significant(value, digits = 3) {
  if (value === null) return "undefined";
  const size = Math.abs(value);
  const extreme = size >= 1e6 || (size > 0 && size < 1e-3);
  return withMinus(extreme ? value.toExponential(digits - 1) : String(Number(value.toPrecision(digits))));
}

/** No label is certain, so rounding stops short of 0% and 100%. */
function probability(share) {
  if (share > 0.99) return ">99%";
  if (share < 0.01) return "<1%";
  return `${fixed(100 * share, 0)}%`;
}

/** An entry of Ω, with its 95% interval if it has one, to as many places as that needs. */
function linkText({ value, error }) {
  if (!errorBars) return fixed(value, 2);
  if (Number.isNaN(error)) return `${fixed(value, 2)} [unknown]`;
  const places = error < 0.005 ? 3 : 2;
  const margin = errorBars.interval * error;
  return `${fixed(value, places)} [${fixed(value - margin, places)}, ${fixed(value + margin, places)}]`;
}

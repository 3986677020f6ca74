// Which nodes and groups match a query, and in what order.

const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" };

/** The words of a text, without case, accents, apostrophes or punctuation. */
function wordsOf(text) {
  const plain = text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\p{M}'‘’ʼ`]/gu, "");
  return (
    plain.replace(/[ßæœøłđı]/g, (letter) => PLAIN_LETTERS[letter]).match(/[\p{L}\p{N}\p{S}]+/gu) ?? [
      text.trim(),
    ]
  );
}

/** A word in the singular, and in American spelling: "tumours" gives "tumor", and "oedema" gives "edema". */
function stemOf(word) {
  return word
    .replace(/(?<=\p{L}{3})ies$/u, "y")
    .replace(/(?<=ss|x|sh|ch)es$|(?<=\p{L}{2}[^sui])s$/u, "")
    .replace(/[ao]e(?=\p{L}{2})/gu, "e")
    .replace(/(?<=\p{L}{2})our/gu, "or")
    .replace(/(?<=\p{L}{3})is(?=e|ation|ing)/gu, "iz");
}

/** The fewest letters to add, drop, change or swap so that the text holds the word, from one of its `starts`.
 * This is the table of an edit distance, with a row for each letter of the word, and a free end. */
function typos(word, text, starts) {
  let rowBeforeLast = [];
  let lastRow = [];
  for (let j = 0; j <= text.length; j++) lastRow[j] = starts.includes(j) ? 0 : lastRow[j - 1] + 1;
  for (let i = 1; i <= word.length; i++) {
    const nextRow = [i];
    for (let j = 1; j <= text.length; j++) {
      const areSwapped = i > 1 && j > 1 && word[i - 1] === text[j - 2] && word[i - 2] === text[j - 1];
      const bySwapping = areSwapped ? rowBeforeLast[j - 2] + 1 : Infinity;
      const byChanging = lastRow[j - 1] + (word[i - 1] === text[j - 1] ? 0 : 1);
      nextRow[j] = Math.min(lastRow[j] + 1, nextRow[j - 1] + 1, byChanging, bySwapping);
    }
    rowBeforeLast = lastRow;
    lastRow = nextRow;
  }
  return lastRow.reduce((a, b) => Math.min(a, b));
}

function allowedTypos(word) {
  if (word.length < 4) return 0;
  return word.length < 8 ? 1 : 2;
}

/** The typos that it takes to find a word in a name; Infinity if it takes too many. */
function typosIn({ letters, stems, starts }, { word, stem }) {
  if (letters.includes(word) || stems.includes(stem)) return 0;
  const allowed = allowedTypos(word);
  const count = allowed > 0 ? typos(stem, stems, starts) : Infinity;
  return count <= allowed ? count : Infinity;
}

function totalTypos(item, terms) {
  let total = 0;
  for (const term of terms) if (total < Infinity) total += typosIn(item, term);
  return total;
}

/** A text's words and their stems, each joined without spaces; and where the stems start. */
function spellingsOf(text) {
  const words = wordsOf(text);
  const stems = words.map(stemOf);
  const starts = stems.map((_, k) => stems.slice(0, k).join("").length);
  return { letters: words.join(""), stems: stems.join(""), starts };
}

let searchIndex;

/** Every node as {text, node}, and every group as {text, group}, with its spellings. Built at the first search. */
function searchable() {
  searchIndex ??= [
    ...nodes.map((text, node) => ({ text, node })),
    ...groupsBySize.filter(hasMembers).map((group) => ({ text: groupTitle(group), group })),
  ].map((item) => ({ ...item, ...spellingsOf(item.text) }));
  return searchIndex;
}

/** The items that hold every word of the query or its stem, as `exact`; and those that do but for typos, as `near`. */
function matches(query) {
  const items = searchable();
  if (!query.trim()) return { exact: [], near: [] };
  const terms = wordsOf(query).map((word) => ({ word, stem: stemOf(word) }));
  const wanted = spellingsOf(query);

  /** Among matches with as many typos, a lower tier comes first, and then a shorter name. */
  function tier(item) {
    if (item.text === query) return 0;
    if (item.letters === wanted.letters) return 1;
    if (item.group !== undefined && wanted.letters.replace(/^group/, "") === `${item.group}`) return 2;
    if (item.stems === wanted.stems) return 3;
    if (item.stems.startsWith(wanted.stems)) return 4;
    return 5;
  }

  const found = items
    .map((item) => ({ item, cost: totalTypos(item, terms) }))
    .filter(({ cost }) => cost < Infinity)
    .map(({ item, cost }) => ({ ...item, cost, tier: tier(item) }))
    .sort((a, b) => a.cost - b.cost || a.tier - b.tier || a.text.length - b.text.length);
  return { exact: found.filter(({ cost }) => cost === 0), near: found.filter(({ cost }) => cost > 0) };
}

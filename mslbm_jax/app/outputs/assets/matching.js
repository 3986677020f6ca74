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

/** The fewest letters to add, drop, change or swap so that the text holds the word.
 * This is the table of an edit distance, with a row for each letter of the word, and a free start and end. */
function typos(word, text) {
  let rowBeforeLast = [];
  let lastRow = new Array(text.length + 1).fill(0);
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

/** The typos that it takes to find every word among the letters; Infinity if a word needs too many. */
function totalTypos(words, letters) {
  let total = 0;
  for (const word of words) {
    if (letters.includes(word)) continue;
    const allowed = allowedTypos(word);
    const count = allowed > 0 ? typos(word, letters) : Infinity;
    if (count > allowed) return Infinity;
    total += count;
  }
  return total;
}

/** Whether a name differs from the query by at most one letter, as a singular does. Short ones never count. */
function isOneLetterAway(letters, wanted) {
  if (letters.length < 4 || wanted.length < 5 || Math.abs(letters.length - wanted.length) > 1) return false;
  return typos(wanted, letters) <= 1 && typos(letters, wanted) <= 1;
}

let searchIndex;

/** Every node as {text, letters, node}, and every group as {text, letters, group}. Built at the first search. */
function searchable() {
  searchIndex ??= [
    ...nodes.map((text, node) => ({ text, node })),
    ...groupsBySize.filter(hasMembers).map((group) => ({ text: groupTitle(group), group })),
  ].map((item) => ({ ...item, letters: wordsOf(item.text).join("") }));
  return searchIndex;
}

/** What holds every word of the query, or is one letter away from it. If nothing holds them, typos are allowed. */
function matches(query) {
  const items = searchable();
  if (!query.trim()) return [];
  const words = wordsOf(query);
  const wanted = words.join("");
  const queryIsAName = items.some(({ letters }) => letters === wanted);
  const holdsEveryWord = ({ letters }) => words.every((word) => letters.includes(word));
  const allowTypos = !items.some(holdsEveryWord);

  function cost(item) {
    if (allowTypos) return totalTypos(words, item.letters);
    const isMatch = holdsEveryWord(item) || (!queryIsAName && isOneLetterAway(item.letters, wanted));
    return isMatch ? 0 : Infinity;
  }

  /** Among matches of equal cost, a lower tier comes first, and then a shorter name. */
  function tier(item) {
    if (item.text === query) return 0;
    if (item.letters === wanted) return 1;
    if (item.group !== undefined && wanted.replace(/^group/, "") === `${item.group}`) return 2;
    if (isOneLetterAway(item.letters, wanted) && !holdsEveryWord(item)) return 3;
    if (item.letters.startsWith(wanted)) return 4;
    return 5;
  }

  return items
    .map((item) => ({ item, cost: cost(item) }))
    .filter((match) => match.cost < Infinity)
    .map((match) => ({ ...match, tier: tier(match.item) }))
    .sort((a, b) => a.cost - b.cost || a.tier - b.tier || a.item.text.length - b.item.text.length)
    .map(({ item }) => item);
}

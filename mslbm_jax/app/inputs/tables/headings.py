"""The vocabulary of headings: what a word above a column says about it. Nothing here sees a table."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

# A "weight" is one whatever its cells hold, and a "strength" is one if they hold numbers. A "kind" of edge
# may or may not be a layer. A "label", such as a time or an identifier, says nothing of an edge's strength.
Meaning = Literal["layer", "kind", "weight", "strength", "p-value", "distance", "label", "unknown"]

TOTAL = re.compile(
    r"(?i)((grand|row|col|column)?[ _.]?(totals?|sums?|margins?)|all|summe|gesamt|totale|somme):?"
)
_SOURCES = ("source", "src", "from")
_SIDE = r"(?:source|src|from|target|dst|dest|to)"
_NODE = r"(?:node|actor|vertex)?"
_END = re.compile(rf"{_NODE}(?P<side>{_SIDE}){_NODE}(id|name)?")
_PAIRS = [("i", "j"), ("u", "v"), ("row", "col"), ("row", "column"), ("head", "tail"), ("parent", "child")]
_TWIN_SUFFIXES = [("1", "2"), ("a", "b"), ("x", "y"), ("0", "1")]
_ADJUSTED = r"(adj|adjust|adjusted|corrected|raw|nominal|bh|holm)?"
_TAG = r"(id|name|label|type|no|number|index)?"
_CATEGORY = (
    r".*(group|class|cluster|category|community|module|label|status|batch|study|site|condition|colou?r)"
)
_DEFAULT = r"(v|x|col|column|level|unnamed)?\d+|"


class _Rule(NamedTuple):
    """A heading has this meaning if the whole of it fits the pattern, or if it holds one of the words."""

    meaning: Meaning
    pattern: str = ""
    words: str = ""


# In order of precedence.
_RULES = [
    _Rule("weight", pattern=r"w|weights?|counts?|scores?|values?|similarity|correlation|freq(uency)?|rating"),
    _Rule("layer", pattern=rf"(edge|link|{_SIDE})?layers?{_TAG}([12ab]|{_SIDE})?"),
    _Rule("layer", pattern=rf"(view|network|relation|relationship|modality|multiplex|plex){_TAG}"),
    _Rule(
        "kind",
        pattern=r"(e|edge|link|tie|rel|interaction)?(type|kind)|interaction|tie|rel|predicate|net|graph"
        r"|channel|slice|aspect|dimension|mode|medium|platform",
    ),
    _Rule("strength", pattern=r"(neg|minus|m|n)log.*|[nrsxz]|r2|v\d|\d+|wt|wgt|val"),
    _Rule("strength", pattern=r".*(correlation|similarity)(?<!dissimilarity)|(inv|inverse|1)dist.*"),
    _Rule(
        "p-value",
        pattern=rf"{_ADJUSTED}([pq]|pv|[pqe]val(ue)?s?){_ADJUSTED}",
        words="pval pvalue padj qval fdr fwer bonferroni",
    ),
    _Rule("distance", words="distance distances dist dissimilarity divergence cost length rank km miles"),
    _Rule(
        "strength",
        words="weight weights weighted count counts score similarity sim correlation corr cor rho freq "
        "frequency strength intensity affinity association confidence probability prob likelihood importance "
        "support cosine jaccard dice overlap pearson spearman pmi ppmi sppmi npmi mi lift odds coef "
        "coefficient covariance cov cooccurrence cooc cooccur occurrence co connectivity coherence amount "
        "volume flow traffic capacity duration total sum num nb shared common sign trust value",
    ),
    _Rule(
        "label",
        pattern=r"t|ts|at|no|unnamed\d+",
        words="time timestamp timestamps date dates datetime year years month day week hour epoch unixtime "
        "created updated since when start end period wave id ids uid suid eid edgeid pmid index idx key row "
        "code zip lat latitude lon longitude age",
    ),
    _Rule("strength", pattern=r".{2,}[^aisu]s"),  # A plural names what was counted: calls, shared papers.
]


class Heading(NamedTuple):
    """What a cell says about its column, if it is a heading.

    Attributes:
        text: The cell.
        key: Its letters and digits, in lower case.
        meaning: What the column holds, if it holds no nodes.
        side: The end of an edge that it names, as "from" and "target_id" do.
        subject: The words that say what kind of thing the column names: "user" for userId.
        is_category: Whether numbers under it are mostly codes.
        is_default: Whether it is what R, pandas or Polars calls a column that has no heading.
    """

    text: str
    key: str
    meaning: Meaning
    side: Literal["source", "target"] | None
    subject: frozenset[str]
    is_category: bool
    is_default: bool


def read_heading(text: str) -> Heading:
    key = heading_key(text)
    words = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)}
    meaning = _meaning(text, words)
    return Heading(
        text=text,
        key=key,
        meaning=meaning,
        side=_side(key),
        subject=frozenset(word for word in words if len(word) > 1 and not re.fullmatch(_TAG, word)),
        is_category=meaning == "kind" or re.fullmatch(_CATEGORY, key) is not None,
        is_default=re.fullmatch(_DEFAULT, key) is not None,
    )


def heading_key(text: str) -> str:
    """Return a heading in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", text.lower())


def _meaning(text: str, words: set[str]) -> Meaning:
    key = heading_key(re.sub(r"(?i)^-\s*log", "neglog", text))
    words = words | {key}
    if re.search(r"(?i)(?<![a-z])[pq][\W_]*val", text):
        words.add("pval")
    for rule in _RULES:
        if (key and re.fullmatch(rule.pattern, key)) or not words.isdisjoint(rule.words.split()):
            return rule.meaning
    return "unknown"


def _side(key: str) -> Literal["source", "target"] | None:
    end = _END.fullmatch(key)
    if end is None:
        return None
    return "source" if end["side"] in _SOURCES else "target"


def find_named_ends(headings: Sequence[Heading], skip: Sequence[int] = ()) -> tuple[int, int] | None:
    """Find the columns headed like source and target, or like word1 and word2."""
    usable = {j: each for j, each in enumerate(headings) if j not in skip and each.meaning != "layer"}
    ends = [j for j, heading in usable.items() if heading.side]
    if len(ends) == 2:
        first, second = ends
        return (first, second) if usable[first].side == "source" else (second, first)
    keys = [usable[j].key if j in usable else "" for j in range(len(headings))]
    for one, other in _twins(keys) + _PAIRS:
        if one in keys and other in keys:
            return keys.index(one), keys.index(other)
    return None


def _twins(keys: list[str]) -> list[tuple[str, str]]:
    """Pair each key such as "gene1" with the twin that it would have, unless "gene3" makes it a series."""
    twins = []
    for key in keys[:20]:
        stem = key[:-1]
        is_series = f"{stem}3" in keys or f"{stem}c" in keys
        if re.fullmatch(r"[^\W\d]{2,}", stem) and not is_series:
            twins += [(key, stem + second) for first, second in _TWIN_SUFFIXES if key.endswith(first)]
    return twins

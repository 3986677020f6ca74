"""What a column's heading says about it."""

import re
from collections.abc import Sequence
from typing import Literal

Meaning = Literal["layer", "kind", "weight", "strength", "p-value", "distance", "label", ""]

TOTAL = re.compile(
    r"(?i)((grand|row|col|column)?[ _.]?(totals?|sums?|margins?)|all|summe|gesamt|totale|somme):?"
)
_PLACE = r"(source|src|from|target|dst|dest|to)"
_NODE = r"(node|actor|vertex)?"
_END = re.compile(rf"{_NODE}{_PLACE}{_NODE}(id|name)?")
_ENDS = [("i", "j"), ("u", "v"), ("row", "col"), ("row", "column"), ("head", "tail"), ("parent", "child")]
_ADJUSTED = r"(adj|adjust|adjusted|corrected|raw|nominal|bh|holm)?"
_TAG = r"(id|name|label|type|no|number|index)?"

# In order of precedence: a meaning, a pattern for the whole heading, and the words that give it anywhere.
_MEANINGS: list[tuple[Meaning, str, str]] = [
    ("weight", r"w|weights?|counts?|scores?|values?|similarity|correlation|freq(uency)?|rating", ""),
    (
        "layer",
        rf"(edge|link|{_PLACE})?layers?{_TAG}([12ab]|{_PLACE})?"
        rf"|(view|network|relation|relationship|modality|multiplex|plex){_TAG}",
        "",
    ),
    (
        "kind",
        r"(e|edge|link|tie|rel|interaction)?(type|kind)|interaction|tie|rel|predicate|net|graph|channel|slice"
        r"|aspect|dimension|mode|medium|platform",
        "",
    ),
    ("strength", r"(neg|minus|m|n)log.*|[nrsxz]|r2|v\d|\d+|wt|wgt|val", ""),
    ("strength", r".*(correlation|similarity)(?<!dissimilarity)|(inv|inverse|1)dist.*", ""),
    (
        "p-value",
        rf"{_ADJUSTED}([pq]|pv|[pqe]val(ue)?s?){_ADJUSTED}",
        "pval pvalue padj qval fdr fwer bonferroni",
    ),
    ("distance", "", "distance distances dist dissimilarity divergence cost length rank km miles"),
    (
        "strength",
        "",
        "weight weights weighted count counts score similarity sim correlation corr cor rho freq frequency "
        "strength intensity affinity association confidence probability prob likelihood importance support "
        "cosine jaccard dice overlap pearson spearman pmi ppmi sppmi npmi mi lift odds coef coefficient "
        "covariance cov cooccurrence cooc cooccur occurrence co connectivity coherence amount volume flow "
        "traffic capacity duration total sum num nb shared common sign trust value",
    ),
    (
        "label",
        r"t|ts|at|no|unnamed\d+",
        "time timestamp timestamps date dates datetime year years month day week hour epoch unixtime "
        "created updated since when start end period wave id ids uid suid eid edgeid pmid index idx key row "
        "code zip lat latitude lon longitude age",
    ),
    ("strength", r".{2,}[^aisu]s", ""),  # A plural names what was counted: calls, shared papers.
]


def squeeze(heading: str) -> str:
    """Return a heading in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", heading.lower())


def _words(heading: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}


def kind_words(heading: str) -> set[str]:
    """Return the words that say what kind of thing a column names: "user" for userId."""
    return {word for word in _words(heading) if len(word) > 1 and not re.fullmatch(_TAG, word)}


def meaning(heading: str) -> Meaning:
    """Tell what a column holds, if it holds no nodes.

    A "weight" is one whatever its cells hold, and a "strength" is one if they hold numbers. A "kind" of edge
    may or may not be a layer. A "label", such as a time or an identifier, says nothing of an edge's strength.
    """
    whole = squeeze(re.sub(r"(?i)^-\s*log", "neglog", heading))
    words = _words(heading) | {whole}
    if re.search(r"(?i)(?<![a-z])[pq][\W_]*val", heading):
        words.add("pval")
    return next(
        (
            name
            for name, form, own in _MEANINGS
            if (whole and re.fullmatch(form, whole)) or words & {*own.split()}
        ),
        "",
    )


def is_end(heading: str) -> bool:
    return _END.fullmatch(squeeze(heading)) is not None


def is_category(heading: str) -> bool:
    """Tell whether a heading is one under which numbers are mostly codes."""
    form = (
        r".*(group|class|cluster|category|community|module|label|status|batch|study|site|condition|colou?r)"
    )
    return meaning(heading) == "kind" or re.fullmatch(form, squeeze(heading)) is not None


def is_default(heading: str) -> bool:
    """Tell whether a heading is one that R, pandas or Polars gives a column which has none."""
    return re.fullmatch(r"(v|x|col|column|level|unnamed)?\d+|", squeeze(heading)) is not None


def named_ends(headings: Sequence[str]) -> tuple[int, int] | None:
    """Find the columns headed like source and target, or like word1 and word2."""
    words = ["" if meaning(heading) == "layer" else squeeze(heading) for heading in headings[:100]]
    ends = [(j, end[2]) for j, word in enumerate(words) if (end := _END.fullmatch(word))]
    if len(ends) == 2:
        return (ends[0][0], ends[1][0]) if ends[0][1][0] in "sf" else (ends[1][0], ends[0][0])
    twins = [
        (word, word[:-1] + mate)
        for word in words[:20]
        for mark, mate in ("12", "ab", "xy", "01")
        if re.fullmatch(rf"[^\W\d]{{2,}}{mark}", word) and not {f"{word[:-1]}3", f"{word[:-1]}c"} & {*words}
    ]
    for first, second in twins + _ENDS:
        if first in words and second in words:
            return words.index(first), words.index(second)
    return None

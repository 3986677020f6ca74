import numpy as np
import pytest

from mslbm_jax.app.inputs.named.gather import gather
from mslbm_jax.app.inputs.raw.source import InputError
from mslbm_jax.app.inputs.tables.known import read_pairs
from tests.app.inputs.reading import edges_of, noted

ROWS = [("road", *pair) for pair in ("ab", "bc", "cd", "de", "ae")] + [
    ("rail", *p) for p in ("ab", "bd", "ce")
]


def listing(header, row, rows=ROWS):
    """Fill in a layer (l, or L as a number), two nodes (a and b, or A and B), a weight w and the row's k."""
    lines = [
        row.format(
            l=layer, L=1 + (layer == "rail"), a=a, b=b, A=ord(a) - 96, B=ord(b) - 96, w=k / 4 + 0.125, k=k
        )
        for k, (layer, a, b) in enumerate(rows, 1)
    ]
    return "\n".join([header, *lines])


def expected(row):
    layers = {}
    for k, (layer, a, b) in enumerate(ROWS, 1):
        pair = f"{ord(a) - 96}{ord(b) - 96}" if "{A}" in row else a + b
        name = layer if "{l}" in row else str(1 + (layer == "rail"))
        layers.setdefault(name, {})[pair] = k / 4 + 0.125 if "{w}" in row else 1
    return layers


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("layer,town,other,weight", "{l},{a},{b},{w}", {}),
        ("layer,x,y", "{l},{A},{B}", {}),
        ("source,target,layer", "{a},{b},{L}", {}),
        ("player1,network,player2", "{a},{l},{b}", {}),
        ("head\trelation\ttail", "{a}\t{l}\t{b}", {}),
        ("Source,Target,Type,Weight", "{a},{b},{l},{w}", {}),
        ("layerID nodeID nodeID weight", "{L} {A} {B} {w}", {}),
        ("layer_id,layer_name,from,to", "{L},{l},{a},{b}", {}),
        ('"","view","from","to"', '"{k}","{l}","{a}","{b}"', {}),
        ("node.from,layer.from,node.to,layer.to,weight", "{A},{L},{B},{L},{w}", {}),
        ("from_actor,from_layer,to_actor,to_layer,dir", "{a},{l},{b},{l},0", {}),
        ("V1,V2,V3,V4", "{L},{A},{B},{w}", {}),
        ("", "{L} {A} {B} {w}", {}),
        ("", "{l} {A} {B} {w}", {}),
        ("", "{L} {a} {b} {w}", {}),
        ("", "{a},{b},{l}", {}),
        ("", "{l},{a},{b}", {}),
        ("", "{a},{b},{w},{l}", {}),
        ("", "{A} {L} {B} {L} {w}", {}),
        ("", "{L} {A} {B}", {"layer": "1"}),
        ("", "{a} {b} {L} {w}", {"layer": 3}),
        ("mode,p,q,size,lanes", "{l},{A},{B},{w},{k}", {"layer": "mode", "weight": "Size"}),
    ],
)
def test_layers(write, header, row, flags):
    views = gather(write(listing(header, row)), **flags)
    assert edges_of(views) == expected(row) and list(views.names) == list(expected(row))


def test_edges_across_layers_are_skipped(write):
    row = "{a},{l},{b},{l}"
    views = gather(write(listing("node1,layer1,node2,layer2", row) + "\na,road,a,rail\na,road,c,rail"))
    assert edges_of(views) == expected(row) and noted(views, "skipped 2 edge(s)")


def test_layers_that_look_alike_get_a_note(write):
    assert noted(gather(write("from,to,layer\na,b,road\nb,c,Road\n")), "'Road' and 'road'")


def test_layers_of_one_name_in_two_files(write):
    text = listing("source,target,layer", "{a},{b},{l}")
    paths = [
        write(text, "old.csv"),
        write(text.replace("rail", "air"), "new.csv"),
        write("a,b\nb,c", "x.csv"),
    ]
    assert gather(paths, layer="layer").names == ("old-road", "rail", "new-road", "air", "x")
    assert gather(paths, layer="none").names == ("old", "new", "x")


@pytest.mark.parametrize(
    ("header", "row", "unused"),
    [
        ("source,target,timestamp", "{a},{b},170000000{k}", "'timestamp'"),
        ("source,target,Year", "{a},{b},200{k}", "'Year'"),
        ("source,target,seen", "{a},{b},2020-01-0{k}", "'seen'"),
        ("edge_id,source,target", "{k},{a},{b}", "'edge_id'"),
        ("time,sender,receiver", "{k}0,{A},{B}", "'time'"),
        ("source,target,type", "{a},{b},type {k}", "'type'"),
        ("", "{a} {b} 170000000{k}", "column 3"),
        ("", "{A} {B} {w} 170000000{k}", "column 4"),
        ("gene1,gene2,r,p", "{a},{b},{w},0.0{k}", "'p'"),
        ("protein1 protein2 fusion combined_score", "{a} {b} {k} {w}", "'fusion'"),
    ],
)
def test_a_column_that_is_no_weight_gets_a_note(write, header, row, unused):
    views = gather(write(listing(header, row, ROWS[:5])))
    assert edges_of(views)["view"] == next(iter(expected(row).values()))
    assert noted(views, f"did not use {unused}")


@pytest.mark.parametrize(
    ("header", "row", "flags", "message"),
    [
        ("gene1,gene2,pvalue", "{a},{b},{w}", {}, "'pvalue' is no weight"),
        ("gene1,gene2,adj.P.Val", "{a},{b},{w}", {}, "'adj.P.Val' is no weight"),
        ("gene1,gene2,FDR", "{a},{b},{w}", {}, "'FDR' is no weight"),
        ("gene1,gene2,raw_p", "{a},{b},{w}", {}, "'raw_p' is no weight"),
        ("from,to,distance_km", "{a},{b},{w}", {}, "--distances"),
        ("from,to,ward", "{a},{b},{k}", {}, "--weight ward.*--layer ward"),
        ("from,to,view,network", "{a},{b},{l},n{k}", {}, "--layer view.*--layer network"),
        ("layer,gene,weight", "{l},{a},{w}", {}, "two columns of nodes beside its layer"),
        ("", "{L} {A} {B}", {}, "--weight 3.*--layer 1"),
        ("from,to,layer", "{a},{b},{l}", {"layer": "lyer"}, "no column 'lyer', only 'from', 'to', 'layer'"),
        ("from,to,layer\na,c,", "{a},{b},{l}", {}, "line 2: an edge has no layer"),
    ],
)
def test_an_ambiguous_column_is_refused(write, header, row, flags, message):
    with pytest.raises(InputError, match=f"view.csv.*{message}"):
        gather(write(listing(header, row)), **flags)


def test_nodes_that_are_headed_like_something_else(write):
    row = "{A},{B},{w}"
    assert edges_of(gather(write(listing("id,friend,tanimoto", row, ROWS[:5]))))["view"] == expected(row)["1"]
    ring = "".join(f"{k},{(k + step) % 9},{1 + k % 4}\n" for k in range(9) for step in (1, 2))
    assert gather(write("id,friend,tanimoto\n" + ring)).matrices[0][2, 4] == 3


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("patients", [12, 1, 7, 1, 30]),
        ("together", [12, 1, 7, 1, 30]),
        ("evidence", [3, 1, 2, 1, 3]),
        ("effect", [1, -1, -1, 1, 1]),
        ("n_times", [2, 1, 2, 1, 1]),
        ("rank_correlation", [0.5, 0.25, 1, 0.5, 0.75]),
    ],
)
def test_amounts_are_the_weight(write, heading, values):
    rows = [f"{a},{b},{value}" for (_, a, b), value in zip(ROWS, values, strict=False)]
    views = gather(write("\n".join([f"term1,term2,{heading}", *rows])))
    assert edges_of(views)["view"] == dict(zip(("ab", "bc", "cd", "de", "ae"), values, strict=True))
    assert noted(views, "--weight none") == (heading in ("together", "evidence", "effect"))


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("line", [3, 1, 2, 5, 4]),
        ("met", [1999, 2004, 1999, 2021, 2010]),
        ("ward", [1, 1, 2, 3, 3]),
        ("ward", [2, 1, 2, 1, 1]),
        ("group", [3, 1, 2, 1, 3]),
        ("ward", [12, 1, 7, 1, 30, 7]),
    ],
)
def test_row_numbers_years_and_codes_are_no_weight(write, heading, values):
    rows = [f"{a},{b},{value}" for (_, a, b), value in zip(ROWS, values, strict=False)]
    with pytest.raises(InputError, match=f"--weight {heading}.*--layer {heading}"):
        gather(write("\n".join([f"term1,term2,{heading}", *rows])))


def test_codes_without_a_header_get_a_note(write):
    assert noted(gather(write(listing("", "{a} {b} {L}", ROWS[:5] + ROWS[6:]))), "the layer (--layer 3)")
    assert not gather(write(listing("", "{a} {b} {w}", ROWS[:5] + ROWS[6:]))).notes


def test_a_flag_settles_an_ambiguous_column(write):
    path = write("from,to,ward\na,b,2\nb,c,3\n")
    assert edges_of(gather(path, weight="ward")) == {"view": {"ab": 2, "bc": 3}}
    assert edges_of(gather(path, weight="none")) == {"view": {"ab": 1, "bc": 1}}
    assert edges_of(gather(path, layer="ward")) == {"2": {"ab": 1}, "3": {"bc": 1}}
    assert read_pairs(path, "abc").scores.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("first", "row"), [("5 5", "{A} {B}"), ("6 5", "{A} {B} {w}"), ("5 5 5", "{A} {B} {w}")]
)
def test_a_first_line_that_counts_is_no_edge(write, first, row):
    views = gather(write(listing(first, row, ROWS[:5])))
    assert edges_of(views)["view"] == expected(row)["1"] and noted(views, "numbers of nodes and edges")
    assert "35" in edges_of(gather(write(listing("3 5", "{A} {B}", ROWS[:5]))))["view"]


def test_a_first_line_can_count_edges_that_are_listed_both_ways(write):
    views = gather(write(listing("5 5", "{A} {B}\n{B} {A}", ROWS[:5])))
    assert edges_of(views)["view"] == expected("{A} {B}")["1"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("sample,length,width", "s{k},{0},{1}"),
        ("sample,height,weight", "s{k},{0},{1}"),
        ("sample,PC1,PC2", "s{k},{0},{1}"),
        ("name,sex,height,weight", "s{k},f,{0},{1}"),
        (",a,b,c,d", "s{k},{0},{1},{2},{3}"),
        ("id,a,b", "{k},{0},{1}"),
        ("x,y", "{0},{1}"),
        ("", "{0},{1},{2}"),
        ("", "{0},{1},{2},{3}"),
    ],
)
def test_a_table_of_samples_is_refused(write, header, row):
    rows = [row.format(*x, k=k) for k, x in enumerate(np.random.default_rng(0).normal(size=(12, 4)).round(2))]
    with pytest.raises(InputError, match="--features"):
        gather(write("\n".join([header, *rows])))


def test_bare_counts_of_samples_are_no_layers(write):
    counts = np.random.default_rng(0).poisson(200, (30, 4))
    with pytest.raises(InputError, match="--features"):
        gather(write("\n".join(",".join(map(str, row)) for row in counts)))

"""One small graph in every format, each written by the library that people use for it."""

import gzip
import io
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmwrite

NODES = ("a", "b", "café", "d")
MATRIX = np.array([[0, 1.5, 2, 0], [1.5, 0, 3, 0], [2, 3, 0, -4], [0, 0, -4, 0]])
EDGES = "a,b,1.5\na,café,2\nb,café,3\nd,café,-4\n"
CSV = "node1,node2,weight\n" + EDGES
SQUARE = pd.DataFrame(MATRIX, NODES, NODES)
LIST = pd.read_csv(io.StringIO(CSV))
GRAPH = nx.from_pandas_adjacency(SQUARE)


def written(writer):
    file = io.BytesIO()
    writer(file)
    return file.getvalue()


def _zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("view.csv", CSV)


NAMED = {
    "csv": CSV.encode(),
    "square": SQUARE.to_csv().encode(),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "zip": written(_zipped),
    "xlsx": written(lambda file: LIST.to_excel(file, index=False, startrow=2, startcol=1)),
    "square xlsx": written(SQUARE.to_excel),
    "parquet": written(LIST.to_parquet),
    "square parquet": written(SQUARE.to_parquet),
    "parquet with a named index": written(SQUARE.rename_axis("node").to_parquet),
    "graphml": written(lambda file: nx.write_graphml(GRAPH, file)),
    "numbered graphml": written(
        lambda file: nx.write_graphml(nx.convert_node_labels_to_integers(GRAPH, label_attribute="name"), file)
    ),
    "networkx": written(lambda file: nx.write_edgelist(GRAPH, file)),
    "npz with names": written(lambda file: np.savez(file, MATRIX, names=NODES)),
}
UNNAMED = {
    "npy": written(lambda file: np.save(file, MATRIX.astype(">f2"))),
    "npz": written(lambda file: np.savez_compressed(file, MATRIX)),
    "sparse npz": written(lambda file: sparse.save_npz(file, sparse.csc_matrix(MATRIX), compressed=False)),
    "sparse triangle": written(lambda file: sparse.save_npz(file, sparse.triu(MATRIX))),
    "mtx": written(lambda file: mmwrite(file, sparse.coo_array(MATRIX))),
    "dense mtx": written(lambda file: mmwrite(file, MATRIX)),
    "savetxt": written(lambda file: np.savetxt(file, MATRIX, header="a matrix")),
    "numbered frame": pd.DataFrame(MATRIX).to_csv().encode(),
    "numbered columns": pd.DataFrame(MATRIX).to_csv(index=False).encode(),
    "ragged triangle": b"0\n1.5 0\n2 3 0\n0 0 -4 0\n",
}

PAJEK = """% two relations
*Network towns
*Vertices 4
1 "a" 0.1 0.2 0.5
2 b
3 "c d"
*Edges :1 "road"
1 2 2.5 c Blue
2 3
*Arcs :2 "rail"
3 1 4
*Edgeslist :1 "road"
4 1 2
"""
MPX = """-- two layers
#TYPE multiplex
#LAYERS
road,UNDIRECTED
rail,DIRECTED
#ACTOR ATTRIBUTES
size,NUMERIC
#EDGE ATTRIBUTES
weight,NUMERIC
rail,gauge,STRING
#ACTORS
a,1
z,2
#EDGES
a,b,road,2.5
b,c d,road,1
c d,a,rail,narrow,4
4,a,road,1
4,b,road,1
"""
NAMED |= {
    "pajek": written(lambda file: nx.write_pajek(GRAPH, file)),
    "gml": written(lambda file: nx.write_gml(GRAPH, file)),
}

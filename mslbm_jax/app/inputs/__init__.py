"""From files, frames and graphs to views whose nodes have names.

A table is read in one direction. Each stage decides one thing, and hands a record to the next:

    Stage     Module               Record    What it decides
    bytes     raw/source.py        Source    The file's content, unpacked
    text      raw/encoding.py                The encoding
    cells     raw/delimited.py     Grid      The separator, and each row's line (also workbook.py, frames.py)
    table     tables/table.py      Table     Which rows and columns are titles or empty
    profile   tables/profile.py    Profile   What each column holds, and what its first cell says
    header    tables/header.py     Header    Whether the first row is a header, and over which nodes
    roles     tables/roles.py      Roles     Which columns are the nodes, the layer and the weight
    edges     tables/edges.py      Edges     The nodes' names, and the weights as numbers
    view      graphs/matrices.py   View      One value for each pair of nodes

A square table (graphs/square.py) and a table of features (named/features.py) go from the profile straight to
a view. The other files of graphs/ read the formats that are no tables, and graphs/files.py tells them apart.
named/gather.py is the entry: it reads every item that the user gave, and puts the views on one list of nodes.

Imports run the same way: named/ uses graphs/, which uses tables/, which uses raw/.

Data that can be read in two ways are never read silently. See `Source.report_ambiguity`.
"""

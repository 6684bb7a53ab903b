"""Text exports: a preamble above a table.

Bytes become lines (`decoding`); unusual shapes become plain rows (`shapes`); the first rows give the
separator and the columns (`layout`, `headings`), the lines above them the facts (`preamble`, `devices`);
`cells` turns rows into numbers; and `reader` puts it together, or `labchart` for that program's blocks.
"""

"""Reading vectors from the files that people keep them in.

`reader` has `compression` unpack a file and `formats` recognise it. `arrays`, `hdf5`, `parquet`,
`sheets` and `text` each read a kind, and `columns` says which columns are coordinates.

Text is decoded (`encoding`) and split (`delimiters`, `records`). From the first lines of a text or
a sheet, `layout` finds what rows look like (`shape`, `numerals`) and where they begin (`heading`).
`body` then parses them, or for regular text `bulk` does.
"""

"""Users' files in, and results as CSV out (`download`).

An upload comes in by `routes` or a command, and `uploads` hands it to `reading` or to `market`. On its way:

    formats/    bytes to `grids` of text: encodings, separators and workbooks
    spellings/  one cell to a number, a date, a time of day or a contract
    tables/     a grid under its header, read by the role of each column
    quotes/     a table to option quotes as they are written, or to CDS curves
    smiles/     those quotes to the bodies of requests: units, forwards and exercise styles
    market/     several tables to a dated market and a book

Each imports only from those above it.
"""

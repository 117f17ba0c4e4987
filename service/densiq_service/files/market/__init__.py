"""The tables of a dated market, and books of trades. Start at `reading`."""

"""From a grid to option quotes as written, or to CDS curves: `finding`, then `reading` or `cds`."""

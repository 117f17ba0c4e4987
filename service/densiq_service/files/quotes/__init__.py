"""From a grid to option quotes as they are written, or to CDS curves. Start at `finding`."""

"""Curves, exposures and valuation adjustments."""

"""What every layer shares: errors, input checks, compilation and the vanilla formulas."""

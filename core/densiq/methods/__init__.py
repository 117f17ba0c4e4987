"""The ways to turn a SABR forward into a starting law."""

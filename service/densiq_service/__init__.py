"""The REST service around the densiq engine."""

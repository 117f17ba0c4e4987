"""Seeded simulation of diffusions, in antithetic pairs and bounded memory."""

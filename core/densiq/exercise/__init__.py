"""Optimal stopping of a diffusion with one or two factors."""

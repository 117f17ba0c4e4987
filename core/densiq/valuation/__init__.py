"""Options on any diffusion."""

"""Models by name. Each is one short file that writes its dynamics as a `Diffusion`."""

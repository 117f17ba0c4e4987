"""The shapes of requests and replies. Ranges and consistency are the engine's to check."""

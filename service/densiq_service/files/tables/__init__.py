"""What the tables of quotes, markets and books have in common."""

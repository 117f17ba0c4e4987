"""Model in, law out, by finite differences."""

"""Model in, Hermite series out: the asymptotic expansion at any order."""

"""Arbitrage-free option prices, densities and CVA."""

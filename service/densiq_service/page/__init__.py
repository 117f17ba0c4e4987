"""The page at / and the API reference at /docs. Neither loads anything from another origin."""

"""Show prices, results and history. Each page has a module with a `router`."""

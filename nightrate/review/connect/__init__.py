"""The pages that lead from a channel manager's token to live prices, and that buy market data."""

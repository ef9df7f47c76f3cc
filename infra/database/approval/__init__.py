"""Store batches and decisions, and work out the prices in force that follow from them."""

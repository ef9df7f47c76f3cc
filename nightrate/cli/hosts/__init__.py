"""The commands with which hosts get prices, decide on them and send them."""

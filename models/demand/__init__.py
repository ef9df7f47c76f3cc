"""Models when guests come and how they respond to price, and finds the prices that earn most."""

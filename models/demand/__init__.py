"""How guests respond to price, and the prices that follow from it."""

"""A market of individual guests, on which pricing policies are compared. See docs/simulator.md."""

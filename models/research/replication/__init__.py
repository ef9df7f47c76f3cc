"""The paper's experiments, on a simulated market."""

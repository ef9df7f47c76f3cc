"""Keep the tables that sum up the decision log, so that no reader has to go through it."""

"""What every task stands on: the step decorator, a run's lifecycle and the executor."""

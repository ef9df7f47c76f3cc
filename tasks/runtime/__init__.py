"""What every task needs: the step decorator, a run's lifecycle and the executor."""

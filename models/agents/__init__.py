"""The agents that choose the arm."""

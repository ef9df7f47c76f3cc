"""What a person is asked to decide, and how each price is explained."""

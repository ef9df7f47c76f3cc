"""What all the mathematics stands on: tables, findings, errors, days and the pricing config."""

"""Defines what all the models use: tables, findings, errors, days, rules and the pricing config."""

"""The basics that all the models use: tables, findings, errors, days and the pricing config."""

"""Scores calibrations, forecasts and policies against what happened later."""

"""How good a calibration, a forecast or a policy is."""

"""The servers that Nightrate starts for itself, and the schedule that runs on them."""

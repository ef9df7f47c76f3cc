"""Pull bookings and calendars from channel managers, and push decided prices to them."""

"""Channel managers: bookings and calendars in, decided prices out."""

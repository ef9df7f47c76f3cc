"""How far a price may move from the host's own: the limit that bookings earn, the gate, and backing down."""

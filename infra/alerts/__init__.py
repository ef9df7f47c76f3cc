"""Send alerts about new findings, through an outbox."""

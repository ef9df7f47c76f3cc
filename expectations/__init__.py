"""Great Expectations suites for the inputs and for the outgoing batch."""

"""Great Expectations suites for the inputs and for the outgoing batch."""

import os

# Bookings are private. GX reads this when it is imported.
os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")

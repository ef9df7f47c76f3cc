"""Set up a home: its first files, its accounts, the demo, and the edits that the page makes."""

"""First drafts of the files that a user then edits."""

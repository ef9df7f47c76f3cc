"""Files and frames become tables in stages: bytes (decoding), cells (grid), columns (columns), table (files)."""

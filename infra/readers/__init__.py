"""Read files and frames as tables, in stages: bytes (decoding), cells (grid), columns (columns), table (files)."""

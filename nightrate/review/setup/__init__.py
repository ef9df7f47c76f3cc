"""The pages that change what is priced and how: files, runs and settings."""

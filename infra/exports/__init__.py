"""Write the files that go out: prices in force, and sheets to decide on."""

"""Give every other package what it needs of the machine: files, the clock, threads, HTTP calls and their errors."""

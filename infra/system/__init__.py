"""What every other package needs from the machine: files, the clock, threads, HTTP calls and their failures."""

from nightrate.cli import main

if __name__ == "__main__":
    main()
"""Runs the command line, for `python -m nightrate`."""

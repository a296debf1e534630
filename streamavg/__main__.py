"""Lets `python -m streamavg` run the command line."""

from streamavg.cli.main import main

if __name__ == "__main__":
    main()

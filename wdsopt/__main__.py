"""`python -m wdsopt`."""

import sys

from wdsopt.terminal.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m skts` is the `skts` command."""

import sys

from skts.cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m pvkern`."""

import sys

from pvkern.cli import main

if __name__ == "__main__":
    sys.exit(main())

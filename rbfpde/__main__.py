"""`python -m rbfpde`, the same as the `rbfpde` command."""

import sys

from rbfpde.cli import main

if __name__ == "__main__":
    sys.exit(main())

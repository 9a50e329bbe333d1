"""Entry point of ``python -m hetmacro``."""

import sys

from hetmacro.cli import main

if __name__ == "__main__":
    sys.exit(main())

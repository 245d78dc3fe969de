"""``python -m cassimg``."""

import sys

from cassimg.cli import main

if __name__ == "__main__":
    sys.exit(main())

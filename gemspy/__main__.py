"""``python -m gemspy``."""

import sys

from gemspy._cli.main import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m kronmix`."""

import sys

from kronmix._cli import main

if __name__ == "__main__":
    sys.exit(main())

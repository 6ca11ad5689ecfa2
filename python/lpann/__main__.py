import sys

from lpann._cli.entry import main

if __name__ == "__main__":
    sys.exit(main())

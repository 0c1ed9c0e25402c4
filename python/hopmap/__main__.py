"""The `hopmap` command."""

import signal
import sys

from hopmap import _native


def main() -> int:
    # Python's handler would wait for the command to return. A run may be killed at any moment.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["hopmap", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())

"""Compare torchvda with other sparse classifiers. ``--help`` lists the options."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # The benchmark is part of the checkout, not of the installed package.
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    from benchmarks.main import main

    sys.exit(main(sys.argv[1:]))

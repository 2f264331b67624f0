"""The ``torchvda-gather`` command, run from a checkout."""

from torchvda.cli.gather import main

if __name__ == "__main__":
    main()

"""The ``torchvda-train`` command, run from a checkout."""

from torchvda.cli.train import main

if __name__ == "__main__":
    main()

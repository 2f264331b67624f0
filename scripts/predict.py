"""The ``torchvda-predict`` command, run from a checkout."""

from torchvda.cli.predict import main

if __name__ == "__main__":
    main()

"""`python -m ncmcmove` is the `ncmcmove` command."""

from ncmcmove.cli.application import main

if __name__ == "__main__":
    main()

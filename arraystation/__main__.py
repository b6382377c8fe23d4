"""`python -m arraystation` is the same as the command."""

from arraystation.cli.main import main

if __name__ == "__main__":
    main()

"""The entry point of `python -m theatreplan`."""

from theatreplan.cli import main

if __name__ == "__main__":
    main()

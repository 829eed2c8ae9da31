"""`python -m slepdask`."""

from slepdask.cli import main

if __name__ == "__main__":
    main()

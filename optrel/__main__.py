"""`python -m optrel`, for where the command is not on the PATH."""

from optrel.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

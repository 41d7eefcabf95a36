"""`python -m exactrl`."""

from exactrl.cli._main import main

if __name__ == "__main__":
    raise SystemExit(main())

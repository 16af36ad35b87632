"""`python -m lotwise` is the `lotwise` command."""

from lotwise._cli import main

if __name__ == "__main__":
    raise SystemExit(main())

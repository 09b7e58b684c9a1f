"""``python -m ftlov_xr`` is the ``ftlov`` command."""

from ftlov_xr.cli import main

if __name__ == "__main__":
    main()

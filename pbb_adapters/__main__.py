"""The ``pbb`` command, which is also ``python -m pbb_adapters``."""

import sys

from . import __version__


def launch() -> int:
    """Run the command. NumPy and SciPy are loaded only here, so that Ctrl-C is caught then too."""
    try:
        if sys.argv[1:] == ["-v"]:  # Pyomo asks this before each solve
            print(f"pbb {__version__}")
            return 0
        from .cli.main import main

        return main()
    except KeyboardInterrupt:
        print("pbb: interrupted", file=sys.stderr)
    except Exception as error:  # an interrupted extension module fails in its own way
        print(f"pbb: error: could not start: {error!r}", file=sys.stderr)
    return 1


if __name__ == "__main__":
    raise SystemExit(launch())

"""The ``pbb`` command: one module for each subcommand."""

"""Many small problems in one call. Inside, the last axis of every array runs over the members."""

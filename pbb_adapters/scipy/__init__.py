"""The interface for ``scipy.optimize.minimize``, which checks almost nothing for a callable."""

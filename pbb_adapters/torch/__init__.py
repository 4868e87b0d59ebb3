"""The solver as a PyTorch optimiser. It needs the extra ``torch``."""

from .optimizer import PBB

__all__ = ["PBB"]

"""Figures. Results draw themselves with `.plot()`; Matplotlib is imported only then."""

from csem.plot._style import csem_palette

__all__ = ["csem_palette"]

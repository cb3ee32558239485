"""Constants of floating-point arithmetic."""

TINY = 1e-300  # guards a division or a logarithm against an exact zero

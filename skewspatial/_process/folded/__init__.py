"""Sampling a Gaussian field X that is seen through ``target = scale |X|^power + W``.

X and W each have a whitener B, with ``B'B`` their precision. Beside its state `x`, a chain carries
``white_x = B x`` and ``white_w = B w``. One site's conditional law then needs one column of each
whitener, and a move there changes them by a multiple of that column. The target itself enters
only through `white_w`. Every move updates these arrays in place.
"""

from .chain import advance
from .gibbs import gibbs_sweep
from .model import Folded
from .patches import flip_patches

__all__ = ["Folded", "advance", "flip_patches", "gibbs_sweep"]

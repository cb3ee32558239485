"""What acts on one site at one time: its warp and its seasons."""

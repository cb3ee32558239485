"""The multi-resolution models of Tagle, Castruccio and Genton."""

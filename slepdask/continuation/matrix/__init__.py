"""Matrix-valued functions, whose spectrum is Hermitian and positive semi-definite. `block.py` tells the story."""

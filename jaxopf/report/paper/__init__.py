"""The reproduction of arXiv:1909.08800."""

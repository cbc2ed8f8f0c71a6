"""The sparse block LU: its ordering on the host, and its CPU and GPU forms."""

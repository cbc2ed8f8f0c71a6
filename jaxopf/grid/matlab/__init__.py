"""An interpreter for the small part of MATLAB that case files use. It can only compute tables."""

"""Plain functions on a box, as problems without a grid."""

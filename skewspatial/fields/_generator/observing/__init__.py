"""Values that are seen only on a bound, or rounded to a grid."""

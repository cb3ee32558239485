"""All that reads users' data: columns, geometry, times, labelled arrays and their checks."""

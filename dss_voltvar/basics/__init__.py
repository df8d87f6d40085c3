"""What every part needs and none owns: errors, array types, size limits and users' text."""

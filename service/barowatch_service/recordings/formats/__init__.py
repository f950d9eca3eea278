"""A module for each file format. Each gives a `Source`, and imports its library only when it is needed."""

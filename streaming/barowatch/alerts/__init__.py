"""A rule for each kind of alert, and the one life cycle that they share."""

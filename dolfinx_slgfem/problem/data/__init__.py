"""From users' data to one value for each fine cell."""

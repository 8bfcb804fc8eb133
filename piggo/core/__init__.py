"""Plain data and small tools that all the other packages share."""

"""What is known of an imprecise quantity: an interval, a fuzzy number, an ellipsoid or evidence."""

"""What is computed at one θ: design points and failure probabilities."""

"""What a few gold lines teach: a classifier that corrects any model's posteriors, cell by cell."""

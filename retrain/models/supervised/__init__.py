"""The supervised link classifier, which is fitted on gold links and corrects any model's posteriors."""

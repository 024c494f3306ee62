"""The guided model: leave-one-out EM over forests that are sampled from a weighted matrix."""

"""Projecting annotations batch by batch: workers read and tokenise the pairs, align them, and place the spans."""

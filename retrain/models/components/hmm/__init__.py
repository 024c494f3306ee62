"""The HMM aligner: HMMs trained by agreement, over the leaves as they stand and in a learned order."""

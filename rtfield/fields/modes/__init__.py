"""Maps as sums of modes, learnt one reading at a time, and where to measure next."""

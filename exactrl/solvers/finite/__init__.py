"""Run lengths of charts with finitely many states, which are absorbing Markov chains."""

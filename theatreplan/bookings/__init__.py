"""The ledger's rules: what became of each booking, and which ones a replan may move. No I/O."""

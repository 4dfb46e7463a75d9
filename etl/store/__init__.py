"""Our own schema in Postgres. Each function works inside the transaction that it is given."""

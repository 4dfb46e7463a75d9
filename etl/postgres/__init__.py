"""Reading the hospital's own Postgres database, and filling the reference hospital's tables."""

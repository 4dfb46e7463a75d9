"""Migrations, the reference hospital schema and its extraction queries."""

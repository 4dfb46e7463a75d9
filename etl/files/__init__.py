"""Snapshots, schedules and settings, read from CSV, workbook and TOML files."""

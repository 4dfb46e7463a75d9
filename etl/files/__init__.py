"""Read snapshots, schedules and settings from CSV, workbook and TOML files."""

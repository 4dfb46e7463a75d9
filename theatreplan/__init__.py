"""Two-week surgical schedules of named patients, by goal programming."""

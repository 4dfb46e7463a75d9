"""What all reports share: templates, spreadsheets, charts and safe writing."""

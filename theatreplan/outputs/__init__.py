"""What people open: pages, spreadsheets, calendars and the text of mail."""

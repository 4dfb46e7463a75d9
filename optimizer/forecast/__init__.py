"""The forecast of the wards, and the outlook of a schedule: who is likely to be cancelled on the day."""

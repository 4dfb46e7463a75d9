-- Optional: every absence of the waiting cases. Past ones count too, if they stop the clock.
SELECT case_id, from_date, to_date
FROM hospital.unavailability
ORDER BY case_id, from_date, to_date

-- Defaults for the waiting list's empty cells. It may return no rows.
SELECT procedure, expected_minutes, minutes_sd, stay_days, preop_days, icu_days, bed_unit
FROM hospital.procedures
ORDER BY procedure

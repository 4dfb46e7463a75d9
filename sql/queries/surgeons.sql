-- Optional: the surgeons' limits on the days of the horizon.
SELECT surgeon, date, max_minutes
FROM hospital.surgeons
WHERE date BETWEEN :horizon_start AND :horizon_end
   OR date IS NULL
ORDER BY surgeon, date

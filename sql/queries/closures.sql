-- Optional: every closure that is not over. Those after the horizon tell who cannot wait for the next one.
SELECT date, to_date, site, room, specialty, session_id
FROM hospital.closures
WHERE coalesce(to_date, date) >= :horizon_start
   OR date IS NULL
ORDER BY date, to_date, site, room, specialty, session_id

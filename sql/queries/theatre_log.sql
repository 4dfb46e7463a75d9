-- Optional: past cases, with any columns of [estimates] features. Only the latest, however long the log grows.
SELECT *
FROM (SELECT * FROM hospital.theatre_log ORDER BY date DESC NULLS LAST LIMIT 200000) AS latest
ORDER BY date, case_id

-- The whole horizon, its days gone by included, and any other session to which a case is pinned.
SELECT *
FROM hospital.sessions
WHERE date BETWEEN :horizon_start AND :horizon_end
   OR date IS NULL
   OR session_id IN (SELECT pinned_session FROM hospital.waiting_list)
-- Naming the columns here makes it an error to lose one. The others are optional.
ORDER BY date, session_id, minutes, specialty, room, start_time, surgeon

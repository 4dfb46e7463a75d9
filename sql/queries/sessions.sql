-- The whole horizon, its days gone by included, and any other session to which a case is pinned.
SELECT session_id, date, minutes, specialty, room, start_time, surgeon
FROM hospital.sessions
WHERE date BETWEEN :horizon_start AND :horizon_end
   OR date IS NULL
   OR session_id IN (SELECT pinned_session FROM hospital.waiting_list)
ORDER BY date, session_id

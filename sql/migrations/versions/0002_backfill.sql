-- The ledger, as far as the published versions and their snapshots tell it.

CREATE TEMPORARY TABLE listed ON COMMIT DROP AS
SELECT d.run_id, record ->> 'case_id' AS case_id, record::jsonb
FROM theatreplan.run_document d, json_array_elements(d.content -> 'cases') record
WHERE d.kind = 'snapshot' AND d.run_id IN (SELECT run_id FROM theatreplan.publication);
CREATE INDEX ON listed (run_id, case_id);

-- A booking is an unbroken stretch of versions that give a case the same session on the same day.
CREATE TEMPORARY TABLE stretch ON COMMIT DROP AS
SELECT row_number() OVER (ORDER BY min(run_id), date, case_id)::integer AS id,
       horizon_start, case_id, session_id, date, bool_or(is_current) AS is_current,
       min(run_id) AS first_run, max(run_id) AS last_run, max(version) AS last_version
FROM (SELECT *, version - row_number() OVER (PARTITION BY horizon_start, case_id, session_id, date ORDER BY version) AS gap
      FROM theatreplan.schedule_history) numbered
GROUP BY horizon_start, case_id, session_id, date, gap;

CREATE TEMPORARY TABLE fate ON COMMIT DROP AS
WITH latest AS (
    SELECT r.id, r.today, d.content
    FROM theatreplan.run r JOIN theatreplan.run_document d ON d.run_id = r.id AND d.kind = 'snapshot'
    WHERE r.status IN ('published', 'unchanged')
    ORDER BY r.today DESC, r.id DESC LIMIT 1
), still_listed AS (
    SELECT it ->> 'case_id' AS case_id FROM latest, json_array_elements(content -> 'cases') it
    UNION SELECT it ->> 'case_id' FROM latest, json_array_elements(content -> 'rejected') it
), evidence AS (
    SELECT s.*,
           (SELECT record FROM listed l
            WHERE l.case_id = s.case_id AND l.run_id BETWEEN s.first_run AND s.last_run
            ORDER BY l.run_id DESC LIMIT 1) AS record,
           successor.run_id AS ended_by,
           lead(s.first_run) OVER (PARTITION BY s.case_id ORDER BY s.id) AS rebooked_by
    FROM stretch s
    LEFT JOIN theatreplan.publication successor
           ON successor.horizon_start = s.horizon_start AND successor.version = s.last_version + 1
)
SELECT e.*, coalesce(e.ended_by, e.rebooked_by, (SELECT id FROM latest)) AS decided_by,
       CASE
           WHEN NOT e.is_current AND e.rebooked_by = e.ended_by THEN 'moved'
           WHEN NOT e.is_current AND EXISTS (SELECT FROM listed WHERE run_id = e.ended_by AND case_id = e.case_id)
               THEN 'cancelled'
           WHEN NOT e.is_current THEN CASE WHEN e.date > ending.today THEN 'withdrawn' ELSE 'done' END
           WHEN e.date >= rebooking.today THEN 'moved'
           -- The id was used again, for a case that was listed after this operation.
           WHEN (again.record ->> 'earliest_date')::date > e.date THEN 'done'
           WHEN e.rebooked_by IS NOT NULL THEN 'cancelled'
           WHEN e.date < (SELECT today FROM latest)
               THEN CASE WHEN e.case_id IN (SELECT case_id FROM still_listed) THEN 'cancelled' ELSE 'done' END
           ELSE 'booked'
       END AS status
FROM evidence e
LEFT JOIN theatreplan.run ending ON ending.id = e.ended_by
LEFT JOIN theatreplan.run rebooking ON rebooking.id = e.rebooked_by
LEFT JOIN listed again ON again.run_id = e.rebooked_by AND again.case_id = e.case_id;

-- Each is entered as booked and then given its outcome, so that its history has both.
INSERT INTO theatreplan.ledger
    (id, made_by, changed_by, horizon_start, case_id, episode, session_id, date, status, basis, why,
     room, start_time, end_time, bed_unit, admission_date, discharge_date, stay_days, icu_days, due_date, record)
SELECT f.id, f.first_run, f.first_run, f.horizon_start, f.case_id,
       1 + count(*) FILTER (WHERE f.status = 'done')
           OVER (PARTITION BY f.case_id ORDER BY f.id ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING),
       f.session_id, f.date, 'booked', 'plan', '',
       b.room, b.start_time, b.end_time, b.bed_unit, b.admission_date, b.discharge_date, b.stay_days, b.icu_days,
       b.due_date, coalesce(f.record, '{}')
FROM fate f JOIN theatreplan.booking b ON b.run_id = f.last_run AND b.case_id = f.case_id
ORDER BY f.id;

UPDATE theatreplan.ledger l
SET status = f.status, changed_by = f.decided_by,
    basis = CASE WHEN f.status = 'withdrawn' THEN 'list'
                 WHEN f.status = 'done' OR (f.status = 'cancelled' AND f.is_current) THEN 'inferred'
                 ELSE 'plan' END,
    cancelled_by = CASE WHEN f.status = 'cancelled' THEN 'hospital' END,
    left_list = CASE WHEN f.status IN ('done', 'withdrawn') THEN least(f.date, r.today) END,
    why = coalesce((SELECT why FROM theatreplan.booking_change c WHERE c.run_id = f.ended_by AND c.case_id = f.case_id),
                   'Read from the published versions and waiting lists.')
FROM fate f JOIN theatreplan.run r ON r.id = f.decided_by
WHERE f.id = l.id AND f.status <> 'booked';

SELECT setval(pg_get_serial_sequence('theatreplan.ledger', 'id'), max(id)) FROM theatreplan.ledger;
CREATE UNIQUE INDEX one_live_booking ON theatreplan.ledger (case_id) WHERE status = 'booked';

INSERT INTO theatreplan.horizon_session
SELECT v.horizon_start, it ->> 'session_id', (it ->> 'date')::date, (it ->> 'minutes')::numeric
FROM theatreplan.schedule_versions v
JOIN theatreplan.run_document d ON d.run_id = v.run_id AND d.kind = 'snapshot',
     json_array_elements(d.content -> 'sessions') it
WHERE v.is_current;

-- A purged run has only its summary left.
INSERT INTO theatreplan.list_total
SELECT p.horizon_start,
       (r.summary #>> '{rows,read}')::integer - (r.summary #>> '{rows,copies}')::integer,
       (r.summary ->> 'overdue_left_waiting')::integer + b.overdue,
       (r.summary #>> '{rows,scheduled}')::integer, b.on_time, b.late,
       (SELECT count(*) FROM theatreplan.unscheduled WHERE run_id = r.id AND bucket <> 'D3' HAVING r.purged_at IS NULL),
       (SELECT greatest(0, max(p.horizon_start - (record ->> 'earliest_date')::date))
        FROM listed JOIN theatreplan.unscheduled USING (run_id, case_id) WHERE run_id = r.id
        HAVING count(record ->> 'earliest_date') > 0)
FROM theatreplan.publication p
JOIN theatreplan.run r ON r.id = p.run_id
LEFT JOIN LATERAL (
    SELECT count(*) FILTER (WHERE due_date < p.horizon_start) AS overdue,
           count(*) FILTER (WHERE date <= due_date) AS on_time,
           count(*) FILTER (WHERE date > due_date) AS late
    FROM theatreplan.booking WHERE run_id = r.id HAVING count(*) > 0
) b ON true
WHERE p.version = 1;

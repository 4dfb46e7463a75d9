CREATE OR REPLACE VIEW theatreplan.run_overview AS
SELECT r.id AS run_id, r.horizon_start,
       CASE WHEN r.status = 'running' AND coalesce(r.expected_until < now(), true) AND NOT EXISTS (
                SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                WHERE l.locktype = 'advisory' AND d.datname = current_database()
                  AND l.objid = hashtext('theatreplan run ' || r.id)::oid)
            THEN 'abandoned' ELSE r.status END AS status,
       p.version, r.triggered_by, r.started_at, r.finished_at,
       (SELECT sum(seconds) FROM theatreplan.run_step s WHERE s.run_id = r.id) AS seconds,
       (r.extracted_rows ->> 'waiting_list')::integer AS rows_read,
       (r.summary #>> '{rows,scheduled}')::integer AS scheduled,
       (r.summary #>> '{rows,unscheduled}')::integer AS unscheduled,
       (r.summary #>> '{rows,rejected}')::integer AS rejected,
       (r.summary #>> '{rows,copies}')::integer AS copies,
       (r.summary #>> '{rows,booked_earlier}')::integer AS booked_earlier,
       r.summary ->> 'status' AS solver_status,
       (r.summary ->> 'objective')::double precision AS objective,
       (r.summary ->> 'gap')::double precision AS gap,
       r.approval_id, r.error
FROM theatreplan.run r
LEFT JOIN theatreplan.publication p ON p.run_id = r.id;

-- With patient data.

CREATE VIEW theatreplan.bookings AS
SELECT l.horizon_start, l.case_id, l.session_id, l.date, l.status, l.basis = 'inferred' AS inferred,
       l.cancelled_by, l.why, l.episode, l.room, l.start_time, l.end_time,
       l.record ->> 'specialty' AS specialty, l.record ->> 'procedure' AS procedure, l.due_date,
       l.bed_unit, l.admission_date, l.discharge_date,
       (l.record ->> 'expected_minutes')::double precision AS expected_minutes, l.actual_minutes,
       l.stay_days, l.actual_stay_days, r.today AS booked_on, l.id AS booking_id
FROM theatreplan.ledger l
JOIN theatreplan.run r ON r.id = l.made_by;

CREATE VIEW theatreplan.booking_history AS
SELECT h.id AS line, h.booking_id, l.horizon_start, l.case_id, l.episode, l.session_id, l.date,
       h.status, h.basis = 'inferred' AS inferred, h.cancelled_by, h.why,
       h.room, h.start_time, h.bed_unit, h.admission_date, r.today AS recorded_on, h.run_id
FROM theatreplan.ledger_history h
JOIN theatreplan.ledger l ON l.id = h.booking_id
JOIN theatreplan.run r ON r.id = h.run_id;

CREATE VIEW theatreplan.attention AS
SELECT m.horizon_start, m.kind, m.case_id, m.detail, m.displaces, raised.today AS raised_on, closed.today AS closed_on
FROM theatreplan.matter m
JOIN theatreplan.run raised ON raised.id = m.raised_by
LEFT JOIN theatreplan.run closed ON closed.id = m.closed_by;

CREATE VIEW theatreplan.run_estimates AS
SELECT r.id AS run_id, r.horizon_start, e.key AS case_id,
       (e.value ->> 'expected_minutes')::double precision AS expected_minutes,
       (e.value ->> 'minutes_sd')::double precision AS minutes_sd,
       (e.value ->> 'stay_days')::integer AS stay_days,
       e.value ->> 'basis' AS basis
FROM theatreplan.run r
JOIN theatreplan.run_document d ON d.run_id = r.id AND d.kind = 'snapshot',
     jsonb_each(nullif((d.content -> 'estimates')::jsonb, 'null')) e;

-- Totals.

CREATE VIEW theatreplan.waiting_list_trend AS
SELECT * FROM theatreplan.list_total;

-- A session is measured if the log has the time of each of its operations, and has any time for its day.
CREATE VIEW theatreplan.plan_outcomes AS
WITH horizon AS (
    SELECT v.horizon_start, r.horizon_days, (r.settings #>> '{model,turnover_minutes}')::integer AS turnover
    FROM theatreplan.schedule_versions v JOIN theatreplan.run r ON r.id = v.run_id
    WHERE v.is_current AND r.purged_at IS NULL
      AND v.horizon_start NOT IN (SELECT horizon_start FROM theatreplan.purged_outcome)
      AND v.horizon_start + r.horizon_days
          <= (SELECT max(today) FROM theatreplan.run WHERE status IN ('published', 'unchanged'))
), session AS (
    SELECT s.horizon_start, s.minutes,
           CASE WHEN count(l.id) = count(l.actual_minutes)
                     AND s.date IN (SELECT date FROM theatreplan.ledger WHERE actual_minutes IS NOT NULL)
                THEN coalesce(sum(l.actual_minutes) + h.turnover * (count(l.id) - 1), 0) END AS used
    FROM theatreplan.horizon_session s
    JOIN horizon h USING (horizon_start)
    LEFT JOIN theatreplan.ledger l
           ON (l.horizon_start, l.session_id, l.date, l.status) = (s.horizon_start, s.session_id, s.date, 'done')
    GROUP BY s.horizon_start, s.session_id, s.date, h.turnover
)
SELECT h.horizon_start, h.horizon_days, b.*, s.*, e.*
FROM horizon h,
LATERAL (
    SELECT count(*)::integer AS bookings,
           count(*) FILTER (WHERE status = 'done')::integer AS done,
           count(*) FILTER (WHERE status = 'done' AND date <= due_date)::integer AS done_on_time,
           count(*) FILTER (WHERE cancelled_by = 'hospital')::integer AS cancelled_by_hospital,
           count(*) FILTER (WHERE cancelled_by = 'patient')::integer AS cancelled_by_patient,
           count(*) FILTER (WHERE status = 'withdrawn')::integer AS withdrawn,
           count(*) FILTER (WHERE status = 'moved')::integer AS moved,
           count(*) FILTER (WHERE inferred)::integer AS inferred
    FROM theatreplan.bookings WHERE horizon_start = h.horizon_start
) b,
LATERAL (
    SELECT count(*)::integer AS sessions, count(used)::integer AS sessions_measured,
           sum(minutes) FILTER (WHERE used IS NOT NULL)::double precision AS measured_minutes,
           count(*) FILTER (WHERE used > minutes)::integer AS overruns,
           sum(greatest(0, used - minutes)) FILTER (WHERE used IS NOT NULL) AS overrun_minutes,
           sum(greatest(0, minutes - used)) FILTER (WHERE used IS NOT NULL) AS idle_minutes
    FROM session WHERE horizon_start = h.horizon_start
) s,
LATERAL (
    SELECT count(actual_minutes)::integer AS cases_measured,
           avg(abs(actual_minutes - expected_minutes)) AS minutes_error,
           avg(actual_minutes - expected_minutes) AS minutes_bias,
           avg(abs(actual_stay_days - stay_days))::double precision AS stay_error
    FROM theatreplan.bookings WHERE horizon_start = h.horizon_start AND status = 'done'
) e
UNION ALL
SELECT * FROM theatreplan.purged_outcome;

CREATE VIEW theatreplan.acceptance_rates AS
SELECT r.id AS report_id, r.created_at, r.id = max(r.id) OVER () AS is_latest, cardinality(r.run_ids) AS lists,
       (it ->> 'c')::integer AS weight_set,
       (it #>> '{weights,0}')::double precision AS due_dates_weight,
       (it #>> '{weights,1}')::double precision AS or_use_weight,
       (it #>> '{weights,2}')::double precision AS bed_use_weight,
       (it #>> '{weights,3}')::double precision AS surgeries_weight,
       (it #>> '{rates,0}')::double precision AS due_dates_rate,
       (it #>> '{rates,1}')::double precision AS or_use_rate,
       (it #>> '{rates,2}')::double precision AS bed_use_rate,
       (it #>> '{rates,3}')::double precision AS surgeries_rate,
       r.analysis -> 'non_dominated' @> (it -> 'c') AS non_dominated
FROM theatreplan.acceptance_report r, jsonb_array_elements(r.acceptance) it;

CREATE VIEW theatreplan.weight_correlations AS
WITH goal (at, name) AS (VALUES (0, 'due_dates'), (1, 'or_use'), (2, 'bed_use'), (3, 'surgeries'))
SELECT r.id AS report_id, r.created_at, r.id = max(r.id) OVER () AS is_latest,
       weight.name AS weight, rate.name AS rate,
       (r.analysis -> 'spearman' -> weight.at ->> rate.at)::double precision AS spearman,
       (r.analysis -> 'spearman_p' -> weight.at ->> rate.at)::double precision AS spearman_p,
       (r.analysis -> 'semipartial' -> weight.at ->> rate.at)::double precision AS semipartial,
       (r.analysis -> 'semipartial_p' -> weight.at ->> rate.at)::double precision AS semipartial_p
FROM theatreplan.acceptance_report r, goal weight, goal rate;

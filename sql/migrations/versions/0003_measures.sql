-- What really happened to a booking. A cancellation without a cause is one whose cause is not known.
ALTER TABLE theatreplan.ledger
    ADD COLUMN cause       text CHECK (cause IN ('no_bed', 'no_time', 'clinical', 'patient', 'other')),
    ADD COLUMN in_time     time,
    -- Only if the operation was not on the booked day.
    ADD COLUMN operated_on date;

ALTER TABLE theatreplan.horizon_session
    ADD COLUMN specialty     text,
    -- In minutes after midnight.
    ADD COLUMN start_time    integer,
    ADD COLUMN break_minutes integer;
UPDATE theatreplan.horizon_session s
SET specialty = (SELECT min(record ->> 'specialty') FROM theatreplan.ledger l
                 WHERE (l.horizon_start, l.session_id, l.date) = (s.horizon_start, s.session_id, s.date));

-- The day up to which the ledger is known.
CREATE VIEW theatreplan.ledger_day AS
SELECT max(today) AS today FROM theatreplan.run WHERE status IN ('published', 'unchanged');

-- With patient data.
CREATE VIEW theatreplan.cancellations AS
WITH cancelled AS (
    SELECT l.*, CASE WHEN l.cancelled_by = 'patient' THEN 'patient' ELSE coalesce(l.cause, 'unknown') END AS known_cause,
           l.date + coalesce((r.settings #>> '{service,rebook_days}')::integer, 28) AS last_day,
           (SELECT min(found.today) FROM theatreplan.ledger_history h JOIN theatreplan.run found ON found.id = h.run_id
            WHERE h.booking_id = l.id AND h.status = 'cancelled') AS recorded_on,
           (SELECT min(coalesce(later.operated_on, later.date)) FROM theatreplan.ledger later
            WHERE (later.case_id, later.episode, later.status) = (l.case_id, l.episode, 'done')) AS treated_on
    FROM theatreplan.ledger l JOIN theatreplan.run r ON r.id = l.made_by
    WHERE l.status = 'cancelled'
)
SELECT id AS booking_id, horizon_start, case_id, date, record ->> 'specialty' AS specialty, cancelled_by,
       known_cause AS cause, basis = 'inferred' AS inferred, recorded_on, recorded_on >= admission_date AS on_the_day,
       treated_on,
       CASE WHEN recorded_on < admission_date OR known_cause IN ('clinical', 'patient') THEN NULL
            WHEN coalesce(treated_on, left_list) <= last_day THEN 'met'
            WHEN treated_on IS NULL AND EXISTS (
                     SELECT FROM theatreplan.ledger awaited
                     WHERE awaited.case_id = c.case_id AND awaited.status = 'booked' AND awaited.date <= last_day)
                THEN 'open'
            WHEN last_day < (SELECT today FROM theatreplan.ledger_day) THEN 'missed'
            ELSE 'open' END AS rebooking_standard,
       treated_on IS NULL AND left_list IS NULL AS still_waiting
FROM cancelled c;

-- The next two views are internal. They say what the measures need to know of each booking and of each session.

CREATE VIEW theatreplan.booking_fact AS
SELECT l.horizon_start, date_trunc('month', coalesce(l.operated_on, l.date)::timestamp)::date AS month,
       coalesce(l.record ->> 'specialty', 'unknown') AS specialty, l.record ->> 'priority' AS priority,
       l.status, l.basis = 'inferred' AS inferred,
       l.status = 'done' AND coalesce(l.operated_on, l.date) <= l.due_date AS on_time,
       CASE WHEN l.status = 'done' AND l.record ->> 'earliest_date' IS NOT NULL
            THEN greatest(0, coalesce(l.operated_on, l.admission_date) - (l.record ->> 'earliest_date')::date)
            END AS wait_days,
       l.cancelled_by, c.cause, c.on_the_day, c.rebooking_standard
FROM theatreplan.ledger l
LEFT JOIN theatreplan.cancellations c ON c.booking_id = l.id
WHERE l.status IN ('done', 'cancelled') OR (l.status = 'booked' AND l.date < (SELECT today FROM theatreplan.ledger_day));

-- `used` is known if the log has the minutes of all the session's operations, and `used_in_time` if it has their times
-- too. A session with no operation counts as unused only on a day for which the log has such figures.
CREATE VIEW theatreplan.session_fact AS
WITH logged_day AS (
    SELECT date, bool_or(in_time IS NOT NULL) AS has_times FROM theatreplan.ledger
    WHERE status = 'done' AND actual_minutes IS NOT NULL GROUP BY date
), session AS (
    SELECT s.*, day.date IS NOT NULL AS has_minutes,
           day.has_times AND s.start_time IS NOT NULL AS has_times
    FROM theatreplan.horizon_session s LEFT JOIN logged_day day USING (date)
    WHERE s.specialty IS NOT NULL AND s.date <= (SELECT today FROM theatreplan.ledger_day)
)
SELECT s.horizon_start, date_trunc('month', s.date::timestamp)::date AS month, s.specialty,
       s.minutes - coalesce(s.break_minutes, 0) AS minutes,
       CASE WHEN s.has_minutes AND o.cases = o.with_minutes THEN coalesce(o.used, 0) END AS used,
       CASE WHEN timed THEN coalesce(o.used_in_time, 0) END AS used_in_time,
       CASE WHEN timed THEN o.first_in END AS start_delay,
       CASE WHEN timed THEN o.last_out - s.minutes END AS end_delay
FROM session s,
LATERAL (
    SELECT count(*) AS cases, count(actual_minutes) AS with_minutes, count(began + actual_minutes) AS with_times,
           sum(actual_minutes) AS used, sum(greatest(0, least(actual_minutes, s.minutes - began))) AS used_in_time,
           min(began) AS first_in, max(began + actual_minutes) AS last_out
    FROM theatreplan.ledger l,
         -- Minutes after the session's start. An operation may begin up to six hours before it, or after midnight.
         LATERAL (SELECT mod(extract(epoch FROM in_time)::integer / 60 - s.start_time + 1800, 1440) - 360 AS began) b
    WHERE (l.horizon_start, l.session_id, l.date) = (s.horizon_start, s.session_id, s.date)
      AND l.status IN ('done', 'booked') AND l.operated_on IS NULL
) o,
LATERAL (SELECT s.has_times AND o.cases = o.with_times AS timed) t;

-- The purge keeps those facts here, as counts that name no case and no day.
CREATE TABLE theatreplan.purged_booking_fact AS
SELECT *, 0 AS bookings FROM theatreplan.booking_fact WITH NO DATA;
CREATE TABLE theatreplan.purged_session_fact AS
SELECT * FROM theatreplan.session_fact WITH NO DATA;

-- Internal. Each fact is counted twice: for its specialty, and for the whole hospital, whose specialty is ''.
CREATE VIEW theatreplan.all_measures AS
WITH booking AS (
    SELECT f.*, part.name
    FROM (SELECT *, 1 AS bookings FROM theatreplan.booking_fact
          UNION ALL
          SELECT p.* FROM theatreplan.purged_booking_fact p, generate_series(1, p.bookings)) f,
         LATERAL (VALUES (f.specialty), ('')) part (name)
), session AS (
    SELECT f.*, part.name
    FROM (SELECT * FROM theatreplan.session_fact
          WHERE horizon_start NOT IN (SELECT horizon_start FROM theatreplan.purged_session_fact)
          UNION ALL
          SELECT * FROM theatreplan.purged_session_fact) f,
         LATERAL (VALUES (f.specialty), ('')) part (name)
), by_class AS (
    SELECT month, name, jsonb_object_agg(priority, counts) AS classes
    FROM (SELECT month, name, priority,
                 jsonb_build_object('treated', count(*), 'treated_on_time', count(*) FILTER (WHERE on_time)) AS counts
          FROM booking WHERE status = 'done' AND priority IS NOT NULL GROUP BY month, name, priority) c
    GROUP BY month, name
), part AS (
    SELECT month, name FROM booking UNION SELECT month, name FROM session
), patients AS (
    SELECT month, name,
           count(*) FILTER (WHERE status = 'done')::integer AS treated,
           count(*) FILTER (WHERE on_time)::integer AS treated_on_time,
           percentile_cont(0.5) WITHIN GROUP (ORDER BY wait_days) AS wait_median_days,
           percentile_cont(0.9) WITHIN GROUP (ORDER BY wait_days) AS wait_p90_days,
           count(*) FILTER (WHERE status = 'cancelled')::integer AS cancelled,
           count(*) FILTER (WHERE cancelled_by = 'hospital')::integer AS cancelled_by_hospital,
           count(*) FILTER (WHERE on_the_day)::integer AS cancelled_on_the_day,
           count(*) FILTER (WHERE on_the_day AND cause = 'no_bed')::integer AS cancelled_no_bed,
           count(*) FILTER (WHERE on_the_day AND cause = 'no_time')::integer AS cancelled_no_time,
           count(*) FILTER (WHERE on_the_day AND cause = 'clinical')::integer AS cancelled_clinical,
           count(*) FILTER (WHERE on_the_day AND cause = 'patient')::integer AS cancelled_patient,
           count(*) FILTER (WHERE on_the_day AND cause = 'other')::integer AS cancelled_other,
           count(*) FILTER (WHERE on_the_day AND cause = 'unknown')::integer AS cancelled_unknown,
           count(*) FILTER (WHERE rebooking_standard = 'met')::integer AS rebooking_met,
           count(*) FILTER (WHERE rebooking_standard = 'missed')::integer AS rebooking_missed,
           count(*) FILTER (WHERE rebooking_standard = 'open')::integer AS rebooking_open,
           count(*) FILTER (WHERE inferred)::integer AS outcomes_inferred,
           count(*) FILTER (WHERE status = 'booked')::integer AS outcomes_awaited
    FROM part LEFT JOIN booking USING (month, name) GROUP BY month, name
), theatres AS (
    -- A session counts as starting late, finishing early or running over only beyond 15 minutes.
    SELECT month, name, count(minutes)::integer AS sessions, count(used_in_time)::integer AS sessions_timed,
           sum(used_in_time) / nullif(sum(minutes) FILTER (WHERE used_in_time IS NOT NULL), 0) AS capped_utilisation,
           sum(used) / nullif(sum(minutes) FILTER (WHERE used IS NOT NULL), 0) AS uncapped_utilisation,
           sum((start_delay > 15)::integer)::integer AS late_starts,
           avg(start_delay) FILTER (WHERE start_delay > 15)::double precision AS late_start_minutes,
           sum((end_delay < -15)::integer)::integer AS early_finishes,
           avg(-end_delay) FILTER (WHERE end_delay < -15) AS early_finish_minutes,
           sum((end_delay > 15)::integer)::integer AS overruns,
           avg(end_delay) FILTER (WHERE end_delay > 15) AS overrun_minutes
    FROM part LEFT JOIN session USING (month, name) GROUP BY month, name
)
SELECT * FROM patients JOIN theatres USING (month, name) LEFT JOIN by_class USING (month, name);
ALTER VIEW theatreplan.all_measures RENAME COLUMN name TO specialty;

CREATE VIEW theatreplan.theatre_measures AS
SELECT * FROM theatreplan.all_measures WHERE specialty <> '';

-- A median cannot be added up, so the whole hospital has a view of its own. It has the month's last waiting list too.
CREATE VIEW theatreplan.hospital_measures AS
SELECT m.*, list.waiting, list.overdue, list.counted_on,
       greatest(m.month, (SELECT min(horizon_start) FROM theatreplan.list_total)) AS first_day
FROM theatreplan.all_measures m
LEFT JOIN LATERAL (
    SELECT t.waiting, t.overdue, r.today AS counted_on
    FROM theatreplan.list_total t
    JOIN theatreplan.publication p ON p.horizon_start = t.horizon_start AND p.version = 1
    JOIN theatreplan.run r ON r.id = p.run_id
    WHERE r.today < m.month + interval '1 month'
    ORDER BY r.today DESC, t.horizon_start DESC LIMIT 1
) list ON true
WHERE m.specialty = '';

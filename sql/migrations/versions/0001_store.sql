CREATE TABLE theatreplan.weight_approval (
    id          integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    due_dates   double precision NOT NULL,
    or_use      double precision NOT NULL,
    bed_use     double precision NOT NULL,
    surgeries   double precision NOT NULL,
    approved_by text NOT NULL CHECK (approved_by <> ''),
    approved_at timestamptz NOT NULL DEFAULT now(),
    note        text NOT NULL DEFAULT '',
    CHECK (least(due_dates, or_use, bed_use, surgeries) >= 0),
    CHECK (abs(due_dates + or_use + bed_use + surgeries - 1) < 1e-9)
);

CREATE TABLE theatreplan.run (
    id             integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    horizon_start  date NOT NULL,
    horizon_days   integer NOT NULL,
    today          date NOT NULL,
    triggered_by   text NOT NULL,
    status         text NOT NULL DEFAULT 'running' CHECK (status IN ('running', 'published', 'unchanged', 'failed')),
    error          text,
    started_at     timestamptz NOT NULL DEFAULT now(),
    finished_at    timestamptz,
    settings       jsonb NOT NULL,
    accept_shrink  boolean NOT NULL,
    from_scratch   boolean NOT NULL,
    approval_id    integer REFERENCES theatreplan.weight_approval,
    extracted_rows jsonb,
    -- The newest publication, of any horizon, whose bookings this run took into account.
    based_on       integer,
    fingerprint    text,
    summary        jsonb,
    purged_at      timestamptz
);

CREATE TABLE theatreplan.run_step (
    run_id      integer NOT NULL REFERENCES theatreplan.run,
    step        text NOT NULL,
    seconds     double precision NOT NULL,
    finished_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (run_id, step)
);

CREATE TABLE theatreplan.validation_check (
    run_id       integer NOT NULL REFERENCES theatreplan.run,
    table_name   text NOT NULL,
    rule         text NOT NULL,
    rows_checked integer NOT NULL,
    rows_failed  integer NOT NULL,
    PRIMARY KEY (run_id, table_name, rule)
);

CREATE TABLE theatreplan.surgery_group (
    run_id        integer NOT NULL REFERENCES theatreplan.run,
    surgery_group text NOT NULL,
    bucket        text NOT NULL,
    cases         integer NOT NULL
);
CREATE INDEX ON theatreplan.surgery_group (run_id);

-- The next five tables hold patient data. The purge empties them, run by run.

CREATE TABLE theatreplan.run_document (
    run_id  integer NOT NULL REFERENCES theatreplan.run,
    kind    text NOT NULL CHECK (kind IN ('extract', 'snapshot', 'solution')),
    content json NOT NULL,
    PRIMARY KEY (run_id, kind)
);

CREATE TABLE theatreplan.booking (
    run_id         integer NOT NULL REFERENCES theatreplan.run,
    case_id        text NOT NULL,
    session_id     text NOT NULL,
    date           date NOT NULL,
    room           text NOT NULL,
    position       integer NOT NULL,
    start_time     time,
    end_time       time,
    specialty      text NOT NULL,
    procedure      text NOT NULL,
    surgeon        text NOT NULL,
    minutes        integer NOT NULL,
    priority       text NOT NULL,
    bucket         text NOT NULL,
    due_date       date NOT NULL,
    bed_unit       text NOT NULL,
    admission_date date NOT NULL,
    discharge_date date NOT NULL,
    stay_days      integer NOT NULL,
    icu_days       integer NOT NULL,
    PRIMARY KEY (run_id, case_id)
);

CREATE TABLE theatreplan.unscheduled (
    run_id  integer NOT NULL REFERENCES theatreplan.run,
    case_id text NOT NULL,
    bucket  text NOT NULL,
    reason  text NOT NULL,
    detail  text NOT NULL,
    PRIMARY KEY (run_id, case_id)
);

CREATE TABLE theatreplan.rejected (
    run_id   integer NOT NULL REFERENCES theatreplan.run,
    "row"    integer NOT NULL,
    case_id  text NOT NULL,
    "column" text NOT NULL,
    value    text NOT NULL,
    reason   text NOT NULL,
    PRIMARY KEY (run_id, "row")
);

CREATE TABLE theatreplan.booking_change (
    run_id      integer NOT NULL REFERENCES theatreplan.run,
    case_id     text NOT NULL,
    action      text NOT NULL,
    old_session text NOT NULL,
    new_session text NOT NULL,
    why         text NOT NULL,
    PRIMARY KEY (run_id, case_id)
);

-- A run's bookings become visible through this one row, and so all at once.
CREATE TABLE theatreplan.publication (
    id            integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    horizon_start date NOT NULL,
    version       integer NOT NULL,
    run_id        integer NOT NULL UNIQUE REFERENCES theatreplan.run,
    published_at  timestamptz NOT NULL DEFAULT now(),
    UNIQUE (horizon_start, version)
);

CREATE TABLE theatreplan.outbox (
    id         integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key        text NOT NULL UNIQUE,
    subject    text NOT NULL,
    message    bytea NOT NULL,
    audience   text NOT NULL CHECK (audience IN ('management', 'engineers')),
    status     text NOT NULL DEFAULT 'pending' CHECK (status IN ('pending', 'sent', 'uncertain', 'refused')),
    attempts   integer NOT NULL DEFAULT 0,
    detail     text NOT NULL DEFAULT '',
    created_at timestamptz NOT NULL DEFAULT now(),
    updated_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE theatreplan.sweep_pool (
    list_key text PRIMARY KEY,
    pool     json NOT NULL,
    swept_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE theatreplan.acceptance_report (
    id           integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    triggered_by text NOT NULL UNIQUE,
    created_at   timestamptz NOT NULL DEFAULT now(),
    run_ids      integer[] NOT NULL,
    weights      double precision[] NOT NULL,
    rates        double precision[] NOT NULL,
    acceptance   jsonb NOT NULL,
    analysis     jsonb NOT NULL
);

CREATE FUNCTION theatreplan.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only';
END
$$;
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON theatreplan.weight_approval
    FOR EACH STATEMENT EXECUTE FUNCTION theatreplan.refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON theatreplan.publication
    FOR EACH STATEMENT EXECUTE FUNCTION theatreplan.refuse_change();

-- The views are the public interface of the schema.

CREATE VIEW theatreplan.schedule_versions AS
SELECT p.horizon_start, p.version, p.published_at,
       p.version = max(p.version) OVER (PARTITION BY p.horizon_start) AS is_current,
       p.run_id
FROM theatreplan.publication p;

CREATE VIEW theatreplan.schedule_history AS
SELECT v.horizon_start, v.version, v.is_current, v.published_at, b.*
FROM theatreplan.schedule_versions v
JOIN theatreplan.booking b USING (run_id);

CREATE VIEW theatreplan.published_schedule AS
SELECT horizon_start, case_id, session_id, date, room, position, start_time, end_time, specialty, procedure,
       surgeon, minutes, priority, bucket, due_date, bed_unit, admission_date, discharge_date, stay_days, icu_days,
       version, published_at, run_id
FROM theatreplan.schedule_history
WHERE is_current;

CREATE VIEW theatreplan.published_changes AS
SELECT v.horizon_start, v.version, c.*
FROM theatreplan.schedule_versions v
JOIN theatreplan.booking_change c USING (run_id);

CREATE VIEW theatreplan.run_overview AS
SELECT r.id AS run_id, r.horizon_start, r.status, p.version, r.triggered_by, r.started_at, r.finished_at,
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

CREATE VIEW theatreplan.run_timings AS
SELECT r.horizon_start, s.*
FROM theatreplan.run_step s
JOIN theatreplan.run r ON r.id = s.run_id;

CREATE VIEW theatreplan.run_validation AS
SELECT r.horizon_start, c.*, c.rows_failed = 0 AS passed
FROM theatreplan.validation_check c
JOIN theatreplan.run r ON r.id = c.run_id;

CREATE VIEW theatreplan.mail_status AS
SELECT id, subject, audience, status, attempts, detail, created_at, updated_at
FROM theatreplan.outbox;

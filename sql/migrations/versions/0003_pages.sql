-- What a run's page shows. None of it is patient data, so it outlives the purge.
ALTER TABLE theatreplan.run ADD COLUMN change_causes jsonb;
CREATE INDEX ON theatreplan.run (triggered_by);

-- `outcome` is the line with which the task summed up its work, or else why it failed.
ALTER TABLE theatreplan.run_step ADD COLUMN outcome  text NOT NULL DEFAULT '',
                                 ADD COLUMN warnings text[] NOT NULL DEFAULT '{}',
                                 ADD COLUMN failed   boolean NOT NULL DEFAULT false;

CREATE OR REPLACE VIEW theatreplan.run_timings AS
SELECT r.horizon_start, s.run_id, s.step, s.seconds, s.finished_at
FROM theatreplan.run_step s
JOIN theatreplan.run r ON r.id = s.run_id
WHERE NOT s.failed;

CREATE VIEW theatreplan.run_tasks AS
SELECT r.horizon_start, s.run_id, s.step, s.seconds, s.finished_at, s.failed, s.outcome, s.warnings
FROM theatreplan.run_step s
JOIN theatreplan.run r ON r.id = s.run_id;

-- The run that a mail is about, if any.
ALTER TABLE theatreplan.outbox ADD COLUMN run_id integer REFERENCES theatreplan.run;

-- A set of weights that the approvers are asked about, and what became of it.
CREATE TABLE theatreplan.weight_request (
    id          integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- The monthly report that recommends the set, or the DAG run in which a person proposed it.
    proposed_by text NOT NULL UNIQUE,
    proposed_at timestamptz NOT NULL DEFAULT now(),
    weights     double precision[] NOT NULL,
    reason      text NOT NULL,
    -- The approval that was in force, and with which the set was compared.
    replaces    integer REFERENCES theatreplan.weight_approval,
    status      text NOT NULL DEFAULT 'proposed'
                CHECK (status IN ('proposed', 'asked', 'approved', 'rejected', 'unanswered', 'outdated')),
    dag_run     text,
    approvers   text[] NOT NULL DEFAULT '{}',
    answer_by   timestamptz,
    answered_by text,
    answered_at timestamptz,
    note        text NOT NULL DEFAULT '',
    approval_id integer REFERENCES theatreplan.weight_approval
);

-- A request ends when its time is up, or when other weights are approved, even if Airflow never reports back.
CREATE VIEW theatreplan.weight_requests AS
SELECT id, proposed_by, proposed_at, weights, reason, replaces,
       CASE WHEN status = 'asked' AND answer_by < now() THEN 'unanswered'
            WHEN status IN ('proposed', 'asked')
                 AND replaces IS DISTINCT FROM (SELECT max(id) FROM theatreplan.weight_approval) THEN 'outdated'
            ELSE status END AS status,
       dag_run, approvers, answer_by, answered_by, answered_at, note, approval_id
FROM theatreplan.weight_request;

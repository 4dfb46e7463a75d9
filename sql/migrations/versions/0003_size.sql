-- The horizon's first document of each kind, compressed. It never changes. It holds patient data, and is purged with
-- the last document that needs it.
CREATE TABLE theatreplan.base_document (
    horizon_start date NOT NULL,
    kind          text NOT NULL,
    packed        bytea NOT NULL,
    PRIMARY KEY (horizon_start, kind)
);

-- A new document is stored as its difference from that base. Those of earlier releases stay in `content`.
ALTER TABLE theatreplan.run_document ALTER content DROP NOT NULL, ADD COLUMN difference bytea;

-- A long table that each run writes anew, as one JSON array for each column. Postgres compresses that about 30-fold,
-- compared with rows. The purge deletes those with patient data.
CREATE TABLE theatreplan.run_table (
    run_id  integer NOT NULL REFERENCES theatreplan.run,
    name    text NOT NULL,
    columns json NOT NULL,
    PRIMARY KEY (run_id, name)
);

INSERT INTO theatreplan.run_table
SELECT run_id, 'unscheduled',
       json_build_object('case_id', json_agg(case_id), 'bucket', json_agg(bucket),
                         'reason', json_agg(reason), 'detail', json_agg(detail))
FROM theatreplan.unscheduled GROUP BY run_id;
DROP TABLE theatreplan.unscheduled;

CREATE VIEW theatreplan.unscheduled AS
SELECT t.run_id, c.*
FROM theatreplan.run_table t,
     ROWS FROM (json_array_elements_text(columns -> 'case_id'), json_array_elements_text(columns -> 'bucket'),
                json_array_elements_text(columns -> 'reason'), json_array_elements_text(columns -> 'detail'))
         AS c (case_id, bucket, reason, detail)
WHERE t.name = 'unscheduled';

INSERT INTO theatreplan.run_table
SELECT run_id, 'surgery_group',
       json_build_object('surgery_group', json_agg(surgery_group), 'bucket', json_agg(bucket), 'cases', json_agg(cases))
FROM theatreplan.surgery_group GROUP BY run_id;
DROP TABLE theatreplan.surgery_group;

CREATE VIEW theatreplan.surgery_group AS
SELECT t.run_id, c.surgery_group, c.bucket, c.cases::integer
FROM theatreplan.run_table t,
     ROWS FROM (json_array_elements_text(columns -> 'surgery_group'), json_array_elements_text(columns -> 'bucket'),
                json_array_elements_text(columns -> 'cases'))
         AS c (surgery_group, bucket, cases)
WHERE t.name = 'surgery_group';

-- The second half reads the runs of earlier releases. To convert them here could take longer than a statement may.
CREATE OR REPLACE VIEW theatreplan.run_estimates AS
SELECT r.id AS run_id, r.horizon_start, c.case_id, c.expected_minutes::double precision,
       c.minutes_sd::double precision, c.stay_days::integer, c.basis
FROM theatreplan.run r
JOIN theatreplan.run_table t ON t.run_id = r.id AND t.name = 'estimates',
     ROWS FROM (json_array_elements_text(columns -> 'case_id'), json_array_elements_text(columns -> 'expected_minutes'),
                json_array_elements_text(columns -> 'minutes_sd'), json_array_elements_text(columns -> 'stay_days'),
                json_array_elements_text(columns -> 'basis'))
         AS c (case_id, expected_minutes, minutes_sd, stay_days, basis)
UNION ALL
SELECT r.id, r.horizon_start, e.key, (e.value ->> 'expected_minutes')::double precision,
       (e.value ->> 'minutes_sd')::double precision, (e.value ->> 'stay_days')::integer, e.value ->> 'basis'
FROM theatreplan.run r
JOIN theatreplan.run_document d ON d.run_id = r.id AND d.kind = 'snapshot' AND d.content IS NOT NULL,
     jsonb_each(nullif((d.content -> 'estimates')::jsonb, 'null')) e;

-- What a hospital's database might look like, and what the queries in queries/ read.
-- Like many real ones it enforces little: validation is what catches a bad row.
-- Running this file again brings an older schema up to date.

CREATE SCHEMA IF NOT EXISTS hospital;
COMMENT ON SCHEMA hospital IS 'theatreplan reference hospital';

-- A case stays here until it is operated on or withdrawn. Being booked does not remove it.
CREATE TABLE IF NOT EXISTS hospital.waiting_list (
    case_id          text,
    specialty        text,
    procedure        text,
    expected_minutes numeric,
    minutes_sd       numeric,
    stay_days        numeric,
    preop_days       numeric,
    icu_days         numeric,
    bed_unit         text,
    priority         text,
    earliest_date    date,
    due_date         date,
    surgeon          text,
    unavailable_from date,
    unavailable_to   date,
    pinned_session   text
);

CREATE TABLE IF NOT EXISTS hospital.procedures (
    procedure        text,
    expected_minutes numeric,
    minutes_sd       numeric,
    stay_days        numeric,
    preop_days       numeric,
    icu_days         numeric,
    bed_unit         text
);

-- The allocation grid.
CREATE TABLE IF NOT EXISTS hospital.sessions (
    session_id text,
    date       date,
    minutes    numeric,
    specialty  text,
    room       text,
    start_time time,
    surgeon    text
);

-- Days on which sessions do not take place. A column that is NULL stands for all.
CREATE TABLE IF NOT EXISTS hospital.closures (
    date       date,
    to_date    date,  -- the last day, if there are several
    site       text,
    room       text,
    specialty  text,
    session_id text,
    reason     text
);

CREATE TABLE IF NOT EXISTS hospital.bed_capacity (
    bed_unit text,
    date     date,
    beds     numeric,
    held     numeric DEFAULT 0  -- kept for people who are in neither `inpatients` nor `emergencies`
);

-- Who lies in a bed now.
CREATE TABLE IF NOT EXISTS hospital.inpatients (
    bed_unit           text,
    expected_discharge date,  -- the last day in the bed
    case_id            text   -- if admitted for a case of the waiting list
);

-- Past emergency admissions. They are forecast from here, so leave them out of `held` and `inpatients`.
CREATE TABLE IF NOT EXISTS hospital.emergencies (
    bed_unit      text,
    admitted_on   date,
    discharged_on date  -- the last day in the bed; NULL while the patient is there
);

-- A surgeon's limit on a day. 0 is leave, and a day that is not listed has no limit.
CREATE TABLE IF NOT EXISTS hospital.surgeons (
    surgeon     text,
    date        date,
    max_minutes numeric
);

-- The days on which a patient cannot come. A case may have any number of rows.
CREATE TABLE IF NOT EXISTS hospital.unavailability (
    case_id   text,
    from_date date,
    to_date   date,  -- the last day away; NULL if that is not known
    reason    text
);

-- A row for each past case.
CREATE TABLE IF NOT EXISTS hospital.theatre_log (
    case_id          text,
    date             date,
    specialty        text,
    procedure        text,
    surgeon          text,
    outcome          text,     -- done, cancelled_by_hospital or cancelled_by_patient
    actual_minutes   numeric,  -- or else the two times
    in_time          time,
    out_time         time,
    expected_minutes numeric,
    actual_stay_days numeric
);

-- Columns that an older schema lacks.
ALTER TABLE hospital.waiting_list ADD COLUMN IF NOT EXISTS patient_id text,
                                  ADD COLUMN IF NOT EXISTS short_notice boolean;  -- NULL in every row: not asked
ALTER TABLE hospital.waiting_list ADD COLUMN IF NOT EXISTS booked_date date,
                                  ADD COLUMN IF NOT EXISTS needs text,
                                  ADD COLUMN IF NOT EXISTS list_position text;
ALTER TABLE hospital.procedures   ADD COLUMN IF NOT EXISTS needs text,
                                  ADD COLUMN IF NOT EXISTS list_position text;
ALTER TABLE hospital.sessions     ADD COLUMN IF NOT EXISTS site text,
                                  ADD COLUMN IF NOT EXISTS offers text,
                                  ADD COLUMN IF NOT EXISTS max_cases numeric,
                                  ADD COLUMN IF NOT EXISTS break_start time,
                                  ADD COLUMN IF NOT EXISTS break_minutes numeric;
ALTER TABLE hospital.inpatients   ADD COLUMN IF NOT EXISTS patient_id text,
                                  ADD COLUMN IF NOT EXISTS admitted_on date,
                                  ADD COLUMN IF NOT EXISTS procedure text;
ALTER TABLE hospital.sessions     ADD COLUMN IF NOT EXISTS end_time time,
                                  ADD COLUMN IF NOT EXISTS fixed boolean,
                                  ADD COLUMN IF NOT EXISTS weekday text,  -- in place of a date: the row repeats
                                  ADD COLUMN IF NOT EXISTS weeks text,
                                  ADD COLUMN IF NOT EXISTS valid_from date,
                                  ADD COLUMN IF NOT EXISTS valid_to date,
                                  ADD COLUMN IF NOT EXISTS reserved_minutes numeric;
ALTER TABLE hospital.theatre_log  ADD COLUMN IF NOT EXISTS expected_stay_days numeric,
                                  ADD COLUMN IF NOT EXISTS bed_unit text,
                                  ADD COLUMN IF NOT EXISTS cancellation_cause text;

-- What a hospital's database might look like, and what the queries in queries/ read.
-- Like many real ones it enforces little: validation is what catches a bad row.

CREATE SCHEMA hospital;
COMMENT ON SCHEMA hospital IS 'theatreplan reference hospital';

-- A case stays here until it is operated on or withdrawn. Being booked does not remove it.
CREATE TABLE hospital.waiting_list (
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

CREATE TABLE hospital.procedures (
    procedure        text,
    expected_minutes numeric,
    minutes_sd       numeric,
    stay_days        numeric,
    preop_days       numeric,
    icu_days         numeric,
    bed_unit         text
);

-- The allocation grid.
CREATE TABLE hospital.sessions (
    session_id text,
    date       date,
    minutes    numeric,
    specialty  text,
    room       text,
    start_time time,
    surgeon    text
);

CREATE TABLE hospital.bed_capacity (
    bed_unit text,
    date     date,
    beds     numeric,
    held     numeric DEFAULT 0  -- kept for emergencies and others who are not yet inpatients
);

-- Who lies in a bed now.
CREATE TABLE hospital.inpatients (
    bed_unit           text,
    expected_discharge date,  -- the last day in the bed
    case_id            text   -- if admitted for a case of the waiting list
);

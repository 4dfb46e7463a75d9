-- Every case that is not yet operated on or withdrawn, the booked ones included.
-- All columns, so that those of [outputs] carry and [estimates] features come too.
SELECT *
FROM hospital.waiting_list
-- Naming the columns here makes it an error to lose one. The others are optional.
ORDER BY case_id, specialty, procedure, expected_minutes, minutes_sd, stay_days, preop_days, icu_days, bed_unit,
         priority, earliest_date, due_date, surgeon, unavailable_from, unavailable_to, pinned_session

-- Every case that is not yet operated on or withdrawn, the booked ones included.
SELECT case_id, specialty, procedure, expected_minutes, minutes_sd, stay_days, preop_days, icu_days, bed_unit,
       priority, earliest_date, due_date, surgeon, unavailable_from, unavailable_to, pinned_session
FROM hospital.waiting_list
ORDER BY case_id

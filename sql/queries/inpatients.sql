-- Everyone who lies in a bed now.
SELECT *
FROM hospital.inpatients
ORDER BY bed_unit, expected_discharge, case_id

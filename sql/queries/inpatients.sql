-- Everyone who lies in a bed now.
SELECT bed_unit, expected_discharge, case_id
FROM hospital.inpatients
ORDER BY bed_unit, expected_discharge

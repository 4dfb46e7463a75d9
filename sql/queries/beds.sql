-- `occupied` is only the beds held for others. Inpatients and earlier bookings are added to it.
-- Admissions and stays reach past both ends of the horizon, so these days do too.
SELECT bed_unit, date, beds, held AS occupied
FROM hospital.bed_capacity
WHERE date BETWEEN :horizon_start - 60 AND :horizon_end + 365
   OR date IS NULL
ORDER BY bed_unit, date

-- Optional: the emergency admissions of the last year, and any earlier one who is still in.
SELECT bed_unit, admitted_on, discharged_on
FROM hospital.emergencies
WHERE admitted_on > :today - 365
   OR admitted_on IS NULL
   OR discharged_on IS NULL
ORDER BY admitted_on, bed_unit, discharged_on

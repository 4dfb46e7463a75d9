"""The ledger's rules. Nothing here reads or writes a file or a database.

When does a booking count as cancelled? See outcomes.py, the only file that changes a status:

- `apply_theatre_log`: the log has a cancellation on the booking's day.
- `undo_log_mistake`: a row of the log ended the booking before its day, and has been deleted.
- `apply_waiting_list`: the day has passed, the case is still listed, and no log is awaited.
- `apply_replan`: a replan could not keep the booking, and found no other session.

Which bookings may a replan move? See fixed_bookings.py:

- `fix_bookings`: pins, and bookings whose admission day has come, are fixed before planning.
- `select_bookings_to_keep`: the others move only if they no longer fit, or in a run from scratch.
  If not all fit, `keep_bookings` in optimizer/solving/kept_bookings.py chooses which ones stay.

The other files, in the order in which a run uses them:

- session_identity.py recognises a session that has another id.
- reconcile.py compares the hospital's tables with the ledger. It uses the next five.
- log_extract.py says what the theatre log has, and which days it covers.
- case_history.py finds a case's current listing, and whether the hospital must rebook it.
- whereabouts.py finds each patient's bed on each day, and census.py counts those beds.
- data_items.py finds what the booking office must fix or confirm in the data.
- replan_context.py adds the day of the run, and the operations already done, to the problem.
- bookings_in_doubt.py keeps the bookings that tonight's inpatients put in doubt.
- change_reasons.py supplies the ledger's part of the list of changes.
- action_items.py finds who needs a booking, and at_risk.py whose booking is likely to be cancelled.
- disturbance.py counts the patients whom the plan disturbs, and finds the likely cause.
- ledger_updates.py turns the new plan into ledger entries.
"""

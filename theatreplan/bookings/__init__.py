"""The ledger's rules. Nothing here reads or writes a file or a database.

When does a booking count as cancelled? See outcomes.py, the only file that changes a status:

- `apply_theatre_log`: the log has a cancellation on the booking's day.
- `apply_waiting_list`: the day has passed, and the case is still on the waiting list.
- `apply_replan`: a replan could not keep the booking, and found no other session.

Which bookings may a replan move? See fixed_bookings.py:

- `fix_bookings`: pins, and bookings whose admission day has come, are fixed before planning.
- `select_bookings_to_keep`: the others move only if they no longer fit, or in a run from scratch.
  If not all fit, `keep_bookings` in optimizer/solving/kept_bookings.py chooses which ones stay.

The other files, in the order in which a run uses them:

- reconcile.py compares the hospital's tables with the ledger. It uses the next three.
- case_history.py finds a case's current listing, and whether the hospital must rebook it.
- whereabouts.py finds each patient's bed on each day, and census.py counts those beds.
- replan_context.py adds the day of the run, and the operations already done, to the problem.
- change_reasons.py supplies the ledger's part of the list of changes.
- action_items.py finds what the booking office must do.
- ledger_updates.py turns the new plan into ledger entries.
"""

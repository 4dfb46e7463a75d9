ALTER TABLE theatreplan.run ADD COLUMN accept_changes boolean NOT NULL DEFAULT false,
    ADD COLUMN scheduled boolean NOT NULL DEFAULT false,
    DROP CONSTRAINT run_status_check,
    ADD CHECK (status IN ('running', 'published', 'unchanged', 'held', 'failed'));

-- A booking follows its session when the hospital gives that another id. These are the earlier ids, oldest first.
ALTER TABLE theatreplan.ledger ADD COLUMN former_session_ids text[] NOT NULL DEFAULT '{}',
    DROP CONSTRAINT ledger_basis_check,
    ADD CHECK (basis IN ('plan', 'list', 'log', 'inferred', 'correction'));
DROP TRIGGER same_booking ON theatreplan.ledger;
CREATE TRIGGER same_booking BEFORE UPDATE OF horizon_start, case_id, episode, date ON theatreplan.ledger
    FOR EACH STATEMENT EXECUTE FUNCTION theatreplan.refuse_change();

-- The history keeps the id under which the session was booked, so that its lines never change.
CREATE OR REPLACE VIEW theatreplan.booking_history AS
SELECT h.id AS line, h.booking_id, l.horizon_start, l.case_id, l.episode,
       coalesce(l.former_session_ids[1], l.session_id) AS session_id, l.date,
       h.status, h.basis = 'inferred' AS inferred, h.cancelled_by, h.why,
       h.room, h.start_time, h.bed_unit, h.admission_date, r.today AS recorded_on, h.run_id
FROM theatreplan.ledger_history h
JOIN theatreplan.ledger l ON l.id = h.booking_id
JOIN theatreplan.run r ON r.id = h.run_id;

-- A server in FIPS mode refuses md5().
DROP INDEX theatreplan.matter_kind_case_id_md5_idx;
CREATE UNIQUE INDEX one_open_action_item ON theatreplan.matter (kind, case_id, hashtextextended(about, 0))
    WHERE closed_by IS NULL;

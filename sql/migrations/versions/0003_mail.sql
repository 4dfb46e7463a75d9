-- Without a mail server, a mail is saved as a file. Nobody has received it.
ALTER TABLE theatreplan.outbox DROP CONSTRAINT outbox_status_check,
    ADD CHECK (status IN ('pending', 'sent', 'saved', 'uncertain', 'refused'));

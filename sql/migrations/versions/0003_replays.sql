-- The totals of each of the monthly job's replays, as JSON, by a hash of its input. They name no case.
CREATE TABLE theatreplan.replay_result (
    key         text PRIMARY KEY,
    result      text NOT NULL,
    replayed_at timestamptz NOT NULL DEFAULT now()
);

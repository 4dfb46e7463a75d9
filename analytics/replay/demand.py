from theatreplan.analytics.replay.arrival_rates import can_be_fitted as can_be_fitted  # MOVED
from theatreplan.analytics.replay.arrival_rates import daily_rates as daily_rates  # MOVED
from theatreplan.analytics.replay.arrivals import with_past_arrivals as with_past_arrivals  # MOVED

from theatreplan.analytics.replay.arrivals import settled as settled  # MOVED
from theatreplan.analytics.replay.arrivals import table_days as table_days  # MOVED

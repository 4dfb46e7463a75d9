import pytest

from tests.support.queries import make_extractor, run
from theatreplan.etl.database import Database
from theatreplan.etl.validation.snapshot_validator import validate


@pytest.fixture(scope="module")
def url(new_database):
    return new_database()


@pytest.fixture(scope="module")
def database(url):
    """Return a hospital's database without the reference schema, whose own time zone is UTC."""
    made = Database(url, "The hospital")
    name = run(made, "SELECT current_database()")
    run(made, "CREATE TYPE craft AS ENUM ('ENT', 'Head, neck'); CREATE DOMAIN class AS char(4)")
    for setting in ("IntervalStyle = iso_8601", "DateStyle = German", "TimeZone = 'UTC'"):
        run(made, f"ALTER DATABASE {name} SET {setting}")
    return made


@pytest.fixture
def extracted(database, snapshot):
    return make_extractor(database, snapshot)


@pytest.fixture
def queried(extracted):
    return lambda *settings, **queries: validate(extracted(*settings, **queries))

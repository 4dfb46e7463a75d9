"""Names from outside stay names in SQL."""

import pytest
from sqlalchemy import text

from theatreplan.etl.database import Database, quote


@pytest.mark.parametrize("name", ["Phone no", "Età", 'a"; DROP TABLE b; --', "time: :start", "100% \\ 🙂", "a::b\n"])
def test_a_quoted_name_comes_back_as_it_was(new_database, name):
    with Database(new_database(), "The store").transaction() as connection:
        result = connection.execute(text(f"SELECT :value AS {quote(name)}"), {"value": 1})
        assert list(result.keys()) == [name]

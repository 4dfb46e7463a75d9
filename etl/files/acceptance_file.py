"""Read a table of weights and acceptance rates, such as the sweep's acceptance.csv or the paper's Table 2."""

from pathlib import Path

from theatreplan.etl import limits
from theatreplan.etl.errors import InputError, input_error
from theatreplan.etl.files.reader import read_table
from theatreplan.etl.settings import Settings
from theatreplan.etl.tables import ACCEPTANCE
from theatreplan.etl.validation.snapshot_validator import validate_table
from theatreplan.optimizer.problem import Goals


def read_acceptance(path: Path) -> tuple[dict[int, Goals], dict[int, Goals], list[str]]:
    """Return the weights and the rates by set number, and notes on how the file was read."""
    settings = Settings()
    raw = read_table(path, ACCEPTANCE, settings)
    limits.enforce(raw.source, len(raw.rows), limits.WEIGHT_SETS, "weight sets", "Analyse fewer.")
    cleaned = validate_table(raw, ACCEPTANCE, settings.input)
    if not cleaned.records:
        raise input_error(raw.source, "has no rows", "Give a row for each weight set.")
    weights: dict[int, Goals] = {}
    rates: dict[int, Goals] = {}
    for position, (row, record) in enumerate(cleaned.records.items(), 1):
        number = position if record["c"] is None else record["c"]
        if number in weights:
            cleaned.add_fault(row, "c", "is the number of an earlier row", "Give each weight set its own.")
        weights[number] = Goals._make(record[f"W{goal}"] for goal in range(1, 5))
        rates[number] = Goals._make(record[f"AR{goal}"] for goal in range(1, 5))
    if cleaned.faults:
        raise InputError(cleaned.faults)
    return weights, rates, [f"{raw.source}: {note}" for note in cleaned.notes]

"""A program that loads an .xls, .xlsb or .ods workbook from its input, and writes the sheets to its output.

Such a file cannot be measured before it is loaded, so this runs in a process of its own, with a limit on memory.
It imports nothing of theatreplan, so that it starts at once.
"""

import io
import pickle
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

TOO_LARGE_STATUS = 9


def main(max_cells: int, max_bytes: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit, and a lower one may be in force
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (max_bytes, max_bytes))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (0, 0)
            if (max_cells := max_cells - (last_row + 1) * (last_column + 1)) < 0:
                sys.exit(TOO_LARGE_STATUS)
            is_hidden = about.visible != SheetVisibleEnum.Visible
            sheets.append((about.name, is_hidden, sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges))
    pickle.dump(sheets, sys.stdout.buffer)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""What each option for reading rows means.

The API reference and `waitstream analyze --help` show these words, and a test holds the table in
docs/files.md to them. They stand apart from `intake`, which is too slow to load for `--help`.
"""

from collections.abc import Mapping

OPTIONS: Mapping[str, str] = {
    "id": "The column that identifies a unit, so that it counts once. By default `id`, if there "
    "is one. An empty name reads no ids.",
    "time": "Sort the rows by this column first.",
    "shuffle": "`true` scores the rows in a random order that repeats, and `false` in the order "
    "given. `auto`, the default, shuffles with a warning if they are grouped by arm or sorted by "
    "outcome.",
    "allocation": "The split under which these rows were assigned, as `control:9,treatment:1`. "
    "An arm that is not in the test may be listed with 0.",
    "missing": "What an empty value means: `skip` or `zero`. Otherwise it is refused.",
    "skip_invalid": "Take the good rows and report the rest. Otherwise one bad row refuses all.",
    "true": "The word that means 1 in a column of words, such as `won`, or several with commas. "
    "Any other word then means 0.",
    "decimal": "The decimal mark, `point` or `comma`, where a number such as 1,234 leaves it open.",
    "date_order": "`dmy`, `mdy` or `ymd`, where a date such as 03/04/2026 leaves it open.",
    "sheet": "The workbook's sheet. `all` stacks the sheets that have the same columns, with each "
    "sheet's name in a column `sheet`.",
    "delimiter": "`comma`, `semicolon`, `tab`, `pipe` or any one sign. The first four are found "
    "by themselves.",
    "encoding": "The text's encoding, such as `cp1251`, if it is not UTF-8, UTF-16 or "
    "Windows-1252.",
    "format": "`csv`, `tsv`, `json`, `ndjson`, `parquet`, `arrow` or `xlsx`. By default the "
    "content tells.",
}

import gzip
import io

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.errors import InvalidInput
from waitstream.intake import Body, Limits, ReadOptions, read_body


def stream(**test):
    return build_engine(StreamConfig.parse({"test": test}))


def experiment(arms, *metrics):
    config = {"allocation": dict.fromkeys(arms, 1), "control": arms[0]}
    return build_engine(
        ExperimentConfig.parse({**config, "metrics": [{"name": m} for m in metrics]})
    )


AB = stream()
ONE_SAMPLE = stream(kind="gaussian")


def read(body, engine=AB, limits=Limits(), **options):  # noqa: B008
    body = body.encode() if isinstance(body, str) else body
    return read_body(Body(body), engine, ReadOptions.of(**options), limits)


def refusal(body, engine=AB, **options):
    with pytest.raises(InvalidInput) as caught:
        read(body, engine, **options)
    return caught.value


def values(batch, name="value"):
    return batch.columns[name].tolist()


def codes(batch):
    return [notice["code"] for notice in batch.warnings]


def column_csv(cells, name="value", delimiter=","):
    """A CSV of control rows, with these cells quoted in one column."""
    lines = [f'control{delimiter}"{cell}"\n' for cell in cells]
    return f"arm{delimiter}{name}\n" + "".join(lines)


def workbook(**sheets):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return data.getvalue()


def saved(frame, kind):
    if kind.endswith(".gz"):
        return gzip.compress(saved(frame, kind.removesuffix(".gz")))
    if kind == "xlsx":
        return workbook(data=[frame.columns, *frame.rows()])
    data = io.BytesIO()
    {
        "csv": frame.write_csv,
        "tsv": lambda file: frame.write_csv(file, separator="\t"),
        "json": frame.write_json,
        "ndjson": frame.write_ndjson,
        "parquet": frame.write_parquet,
        "arrow": lambda file: frame.write_ipc(file, compression="zstd"),
        "arrows": frame.write_ipc_stream,
    }[kind](data)
    return data.getvalue()


def sample(rows, seed=0, lift=0.0, arms=("control", "treatment")):
    random = np.random.default_rng(seed)
    arm = random.integers(len(arms), size=rows)
    return pl.DataFrame(
        {
            "id": [f"{number:06}" for number in range(rows)],
            "arm": np.array(arms)[arm],
            "value": (random.normal(size=rows) + lift * (arm > 0)).round(6),
        }
    )

"""The worker that makes a report, or the export's tables as one zip file."""

from functools import partial
from io import BytesIO
from pathlib import Path
from time import localtime
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from shopfloor.config.loading import build
from shopfloor.reports.export import TABLES, Export
from shopfloor.reports.journal_report import journal_report
from shopfloor.web.workers.replies import Question, reply_once


def _report(asked: Question) -> bytes:
    model, dry_run = partial(build, path=asked["plant"]), asked["mode"] == "dry-run"
    page = journal_report(Path(asked["folder"]), model, dry_run=dry_run, start=asked["start"])
    return page.encode(errors="backslashreplace")


def _export(asked: Question) -> bytes:
    folder, packed = Path(asked["folder"]), BytesIO()
    with ZipFile(packed, "w") as archive:
        for table in TABLES:
            entry = ZipInfo(f"{table}.csv", localtime()[:6])
            entry.compress_type = ZIP_DEFLATED
            with archive.open(entry, "w") as file:
                for piece in Export(folder, table, start=asked["start"], decimal=asked["decimal"]):
                    file.write(piece.encode(errors="backslashreplace"))
    return packed.getvalue()


if __name__ == "__main__":
    reply_once(lambda asked: {"report": _report, "export": _export}[asked["kind"]](asked))

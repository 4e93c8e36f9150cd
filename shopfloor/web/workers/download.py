"""The worker that makes a report, or the export's tables as one zip file."""

from functools import partial
from io import BytesIO
from time import localtime
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from shopfloor.config.loading import build
from shopfloor.daemon.worker_main import Question
from shopfloor.reports.export import TABLES, Export
from shopfloor.reports.journal_report import journal_report
from shopfloor.web.workers.replies import run_worker


def _report(question: Question) -> bytes:
    model, dry_run = partial(build, path=question["plant"]), question["mode"] == "dry-run"
    page = journal_report(question["folder"], model, dry_run=dry_run, start=question["start"])
    return page.encode(errors="backslashreplace")


def _export(question: Question) -> bytes:
    folder, packed = question["folder"], BytesIO()
    with ZipFile(packed, "w") as archive:
        for table in TABLES:
            entry = ZipInfo(f"{table}.csv", localtime()[:6])
            entry.compress_type = ZIP_DEFLATED
            with archive.open(entry, "w") as file:
                for piece in Export(
                    folder, table, start=question["start"], decimal=question["decimal"]
                ):
                    file.write(piece.encode(errors="backslashreplace"))
    return packed.getvalue()


if __name__ == "__main__":
    run_worker(lambda question: {"report": _report, "export": _export}[question["kind"]](question))

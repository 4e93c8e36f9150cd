"""A driver for a machine that takes its work from a shared folder. See docs/develop/drivers.md.

The machine runs 17.job, and renames it to 17.done, 17.fault or 17.aborted when it has finished.
"""

from pathlib import Path

from shopfloor import Command, Driver, LinkError


class HotFolder(Driver):
    """Starts a task by writing a file, and reads the result from the name of that file."""

    remembers = True  # each file has its task's number, and survives a controller restart

    def __init__(self, folder: str) -> None:
        self.folder = Path(folder, str(self.machine))

    def ready(self) -> bool:
        if not self.folder.is_dir():
            raise LinkError(f"The folder {self.folder} is missing. Mount the network share.")
        return not any(self.folder.glob("*.job"))

    def start(self, command: Command) -> None:
        for old in self.folder.glob(f"{command.task}.*"):  # a new journal counts from 1 again
            old.unlink()
        draft = self.folder / f"{command.task}.draft"
        draft.write_text(" ".join(map(str, (command.op, *command.args))))
        draft.rename(draft.with_suffix(".job"))  # the machine never sees half a file

    def check(self, command: Command) -> str | int:
        answers: dict[str, str | int] = {"job": "running", "done": "done", "aborted": "aborted"}
        for ending, answer in (answers | {"fault": 1}).items():
            if (self.folder / f"{command.task}.{ending}").exists():
                return answer
        self.ready()  # a missing share is a link error, and does not put the task in doubt
        return "unknown"

    def abort(self, command: Command) -> None:
        (self.folder / f"{command.task}.stop").touch()

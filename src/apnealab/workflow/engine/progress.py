"""What is running and how far it is: a live display on a terminal, and a few plain lines elsewhere."""

import sys
import threading

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

#: A log gets a line on the running jobs this often.
_PLAIN_EVERY_S = 30
_COUNT = "{task.completed:.0f} of {task.total:.0f} {task.fields[unit]}"


class Display(Progress):
    """Each task has a ``unit``, such as fits."""

    def __init__(self) -> None:
        columns = TextColumn("{task.description}", markup=False), BarColumn(16), TextColumn(_COUNT)
        console, self._ended = Console(stderr=True), threading.Event()
        super().__init__(
            *columns, TimeRemainingColumn(), console=console, transient=True, disable=not sys.stderr.isatty()
        )
        self.start()
        if self.disable:
            threading.Thread(target=self._tell_now_and_then, daemon=True).start()

    def say(self, line: str) -> None:
        self.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def end(self) -> None:
        self._ended.set()
        self.live.stop()

    def _tell_now_and_then(self) -> None:
        while not self._ended.wait(_PLAIN_EVERY_S):
            if states := [
                f"{task.description.strip()}: {_COUNT.format(task=task)}"
                for task in self.tasks
                if task.visible
            ]:
                self.say("  " + "; ".join(states))

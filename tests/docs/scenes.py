"""What a page's reader has at hand. By default: the files of `shopfloor init`, and the examples."""

import shutil
from pathlib import Path

from tests.support.command import shopfloor
from tests.support.daemon import EXAMPLES, until

DEMAND = '\n[demand.housing]\nevery = "exponential(5)"\n'
KANBAN = '[control]\npolicy = "kanban"\ncards = { housing = 2, shaft = 2 }'


def _edit(name, change):
    Path(name).write_text(change(Path(name).read_text()))


def nothing(terminal):
    pass


def starter(terminal):
    terminal.enter("shopfloor init .")
    for path in [*EXAMPLES.glob("*.toml"), *EXAMPLES.glob("*.csv")]:
        shutil.copy(path, path.name)


def with_demand(terminal):
    starter(terminal)
    _edit("plant.toml", lambda text: text + DEMAND)


def with_cards(terminal):
    with_demand(terminal)
    shutil.copy("plant.toml", "push.toml")
    _edit("plant.toml", lambda text: text.replace('[control]\npolicy = "push"', KANBAN))
    shutil.copy("plant.toml", "kanban.toml")


def running(terminal):
    starter(terminal)
    terminal.enter("shopfloor run config.toml --orders orders.csv --speed 1")
    until(lambda: shopfloor("status", "--json").json["tasks"])


def serving(terminal):
    starter(terminal)
    table = terminal.local('\n[http]\nlisten = "127.0.0.1:8080"\ntoken_file = "token"\n')
    _edit("config.toml", lambda text: text + table)
    terminal.enter("shopfloor run config.toml")


def with_history(terminal):
    starter(terminal)
    terminal.enter("shopfloor run config.toml --orders orders.csv --until-done")

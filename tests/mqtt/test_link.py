"""A real daemon against a real broker."""

import signal
import socket
import threading
from contextlib import suppress
from types import SimpleNamespace

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from drivers.mqtt.broker import Broker
from tests.support.command import shopfloor
from tests.support.daemon import LINE, until
from tests.support.mosquitto import PASSWORD, USERNAME

TIMED = {"mill": {"driver": "timed"}, "bench": {"driver": "timed"}}
QUICK = LINE.replace("0.02", "0.0001")


def configure(site, broker, plant=LINE, mqtt=None, **keys):
    table = {"host": broker.host, "port": broker.port, **(mqtt or {})}
    return site.configure(plant, devices=TIMED, mqtt=table, **keys)


def order(name, **keys):
    return {"id": name, "part": "housing", **keys}


def reply(added=(), known=()):
    return {"ids": [*known, *added], "added": [*added], "known": len(known)}


def all_done(site):
    return site.query("SELECT count(*) FROM orders WHERE ended IS NULL") == [(0,)]


def test_orders_come_in_and_their_ends_go_out(site, mosquitto, mes):
    broker = mosquitto()
    daemon = configure(site, broker, LINE.replace('"Line"', '"$a/+#"')).run()
    erp = mes(broker, "shopfloor/%24a%2F%2B%23").online()
    properties = Properties(PacketTypes.PUBLISH)
    properties.CorrelationData, properties.ResponseTopic = b"77", "elsewhere"

    assert erp.ask(order("A/+#$é", quantity=2), properties=properties) == reply(["A/+#$é"])
    assert site.query("SELECT id FROM orders") == [("A/+#$é",)]
    (answer,) = (message for message in erp.received if message.topic.endswith("replies/orders"))
    assert answer.properties.CorrelationData == b"77"
    again = [order("A/+#$é", quantity=2.0), order("B", release=1e6)]
    assert erp.ask(again) == reply(["B"], ["A/+#$é"])
    finished = {"ids": ["F"], "skipped": {"finished": 1}}
    assert erp.ask(order("F", quantity=2, quantity_done=2)) == reply() | finished
    until(lambda: erp.ended() == {"A/+#$é": "done"})
    site.ask("prioritize", order="B", priority=5)
    until(lambda: (erp.last("orders/B") or {}).get("priority") == 5)
    site.ask("cancel", order="B")
    site.ask("hold")
    until(lambda: erp.last("state")["state"] == "held" and "B" in erp.ended())
    daemon.stop()

    assert [event["state"] for event in erp.all("events/order")] == ["done", "cancelled"]
    assert erp.last("orders/A%2F%2B%23%24%C3%A9")["delivered"] == 2
    assert (len(erp.all("events/job")), len(erp.all("events/task"))) == (2, 4)
    assert [*erp.last("events/job")] == [
        "event", "time", "job", "part", "order", "state", "started"
    ]  # fmt: skip
    assert (erp.last("state")["open_orders"], erp.last("state")["open_jobs"]) == (0, 0)
    assert erp.all("events/act")[0]["who"] == "mqtt"
    assert erp.last("devices")["mill.1"] == {"link": "up", "task": None}
    until(lambda: erp.all("status") == ["online", "offline"])
    assert mes(broker, erp.root).retained() == {
        "status", "state", "alarms", "devices", "orders/B", "orders/A%2F%2B%23%24%C3%A9"
    }  # fmt: skip
    assert all(message.topic.startswith((f"{erp.root}/", "fence")) for message in erp.received)
    assert all(line.startswith("{") for line in daemon.stderr.splitlines())


def test_bad_messages_are_refused_with_the_cause(site, mosquitto, mes):
    broker = mosquitto()
    configure(site, broker).run()
    erp = mes(broker).online()
    erp.ask(order("A"))
    for message, refused, cause in [
        (b"{", [], "not JSON"),
        (b"\xff\xfe\xfd", [], "not JSON"),
        (b"[" * 100_000, [], "not JSON"),
        (b"7", [], "not an object"),
        ([order("B"), order("C", part="housnig")], ["B", "C"], "order 2: part: There is no part"),
        ([order("B"), order("A", quantity=2)], ["B", "A"], "A different order"),
        (order("a\0b"), ["a\0b"], "control character"),
        (order("\ud800"), ["\ud800"], "control character"),
        (order("B", quantity=float("nan")), ["B"], "quantity"),
        (order("B", quantity=200_000), ["B"], "a controller takes 100,000"),
        ([order(f"{n}") for n in range(1001)], [], "more than 1,000 orders"),
        (b" " * 300_000, [], "more than 262,144 bytes"),
    ]:
        answer = erp.ask(message)
        assert cause in answer["error"]
        assert (answer["ids"], answer["retry"], "added" in answer) == (refused, False, False)
    answer = erp.ask([order("B", quantity=0), order("C"), order("D", due="soon")])
    assert ([row["row"] for row in answer["rows"]], answer["mistake_count"]) == ([1, 3], 2)
    erp.send(b" " * 2**21)  # the broker drops it
    assert erp.ask(order("B")) == reply(["B"])
    assert site.query("SELECT id FROM orders ORDER BY id") == [("A",), ("B",)]


def test_a_retained_order_is_not_taken_but_one_sent_in_a_restart_is(site, mosquitto, mes):
    broker = mosquitto()
    erp = mes(broker)
    erp.send(order("stale"), retain=True)
    daemon = configure(site, broker).run()
    assert erp.online().ask(order("A")) == reply(["A"])
    daemon.kill()
    until(lambda: erp.last("status") == "offline")  # the will
    erp.send(order("B"))
    site.run()
    until(lambda: "B" in erp.ended())
    erp.send(b"", retain=True)
    erp.ask(order("C"))
    assert erp.all("replies/orders") == [reply(["A"]), reply(["B"]), reply(["C"])]


def test_no_end_is_lost_to_an_outage_a_kill_pruning_and_a_broker_that_forgets(site, mosquitto, mes):
    broker = mosquitto()
    daemon = configure(site, broker, QUICK, history_days=1e-9).run()
    erp = mes(broker).online()
    erp.ask([order("before"), order("open", release=1e6)])
    until(erp.ended)
    broker.stop()
    (alarm,) = until(lambda: site.alarms("broker"))
    assert "connection was refused" in alarm["text"]
    names = [f"N{n}" for n in range(450)]
    site.ask("add orders", orders=[order(name) for name in names])
    until(lambda: site.status()["completed"] == 451)
    daemon.kill()
    daemon = site.run().started()  # with the broker still off
    site.ask("add orders", orders=[order("last")])
    until(lambda: site.status()["completed"] == 452)
    daemon.stop()  # a clean stop prunes the history

    broker.start()
    erp = mes(broker)
    daemon = site.run()
    until(lambda: erp.ended().keys() >= {*names, "last"} and erp.last("orders/open"))
    assert erp.last("orders/before")["state"] == "done"
    assert not site.alarms("broker")

    broker.stop()
    broker.start()
    erp = mes(broker).online()
    until(lambda: erp.last("orders/open"))
    assert len([topic for topic in mes(broker).retained() if topic.startswith("orders/")]) == 453
    assert erp.ended() == {}
    assert erp.ask(order("after")) == reply(["after"])


class Stall:
    """A relay to the broker that can stop passing anything on, with its connections left open."""

    def __init__(self, broker):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.host, self.port = self._listener.getsockname()
        self.stalled = False
        self._broker, self._links = broker, [self._listener]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.create_connection((self._broker.host, self._broker.port))
                self._links += near, far
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(65536)) and not self.stalled:
                sink.sendall(data)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for link in self._links:
            with link, suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)


def test_a_stalled_broker_does_not_hold_the_cell_up(site, mosquitto, mes):
    broker = mosquitto()
    with Stall(broker) as relay:
        daemon = configure(site, relay, QUICK).run()
        erp = mes(broker).online()
        relay.stalled = True
        site.ask("add orders", orders=[order(f"N{n}", quantity=2) for n in range(20)])
        until(lambda: all_done(site) and daemon.logged("mqtt offline"))
        assert erp.ended() == {}
        relay.stalled = False
        until(lambda: len(erp.ended()) == 20)
        assert erp.last("status") == "online"
        relay.stalled = True
        daemon.popen.send_signal(signal.SIGTERM)
        assert daemon.result()["completed"] == 40
        assert all(line.startswith("{") for line in daemon.stderr.splitlines())


def test_the_last_end_is_told_before_the_exit(site, mosquitto, mes):
    broker = mosquitto()
    erp = mes(broker, "hall/4")
    configure(site, broker, mqtt={"topic": "hall/4"})
    site.run("--orders", site.orders("A,housing,1"), "--until-done").result()
    until(lambda: erp.last("status") == "offline")
    assert erp.ended() == {"A": "done"}


def test_topics_of_ended_orders_are_deleted_and_then_their_history(site, mosquitto, mes):
    broker = mosquitto()
    daemon = configure(site, broker, mqtt={"retain_days": 0.2 / 86_400}, history_days=1e-9).run()
    erp = mes(broker).online()
    erp.ask([order("A"), order("open", release=1e6)])
    until(erp.ended)
    erp.ask(order("B"))
    until(lambda: erp.last("orders/A") is None)
    until(
        lambda: site.query("SELECT value ->> 'cleared' > 0.04 FROM meta WHERE key = 'mqtt'")[0][0]
    )
    daemon.stop()
    topics = mes(broker).retained()
    assert "orders/open" in topics
    assert "orders/A" not in topics
    assert ("A",) not in site.query("SELECT id FROM orders")


def test_an_end_that_the_broker_denies_is_not_taken_for_told(site, mosquitto, mes, tmp_path):
    rules = tmp_path / "rules"
    rules.write_text("topic readwrite #\ntopic deny shopfloor/Line/events/order\n")
    broker = mosquitto(settings=[f"acl_file {rules}"])
    daemon = configure(site, broker).run("--orders", site.orders("A,housing,1")).started()
    assert "access rules" in until(lambda: site.alarms("broker"))[0]["text"]
    rules.write_text("topic readwrite #\n")
    daemon.popen.send_signal(signal.SIGSTOP)  # so that we subscribe first
    broker.stop()
    broker.start()
    erp = mes(broker)
    daemon.popen.send_signal(signal.SIGCONT)
    until(lambda: erp.last("orders/A") and not site.alarms("broker"))
    until(lambda: erp.ended() == {"A": "done"})


def test_a_login_over_tls_and_no_password_in_the_log(site, mosquitto, mes):
    broker = mosquitto(login=True, tls=True)
    keys = {"username": USERNAME, "password_file": "secret", "tls": True}
    configure(site, broker, mqtt=keys | {"ca_file": str(broker.ca_file), "take_orders": False})
    assert "mqtt: " in shopfloor("check", site.config).err
    site.write("secret", "wrong horse")
    wrong = site.run("--log-level", "debug").started()
    assert "refuses the login" in until(lambda: site.alarms("broker"))[0]["text"]
    wrong.stop()
    site.write("secret", PASSWORD)
    right = site.run("--log-level", "debug")
    erp = mes(broker).online()
    erp.send(order("not wanted"))
    site.ask("add orders", orders=[order("A")])
    until(erp.ended)
    right.stop()
    assert site.query("SELECT id FROM orders") == [("A",)]
    assert "horse" not in wrong.stderr + right.stderr


def test_a_dry_run_has_a_broker_of_its_own(site, mosquitto, mes):
    real = mosquitto()
    daemon = configure(site, real, mode="dry-run").run()
    (online,) = until(lambda: daemon.logged("mqtt online"))
    private = SimpleNamespace(host=online["host"], port=online["port"], access=Broker())
    erp = mes(private, "dry-run/shopfloor/Line")
    assert erp.ask(order("A")) == reply(["A"])
    until(erp.ended)
    daemon.stop()
    assert "New connection" not in real.log.read_text()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"topic": "a/#"}, "mqtt.topic"),
        ({"topic": "$SYS"}, "mqtt.topic"),
        ({"retain_days": 0}, "mqtt.retain_days"),
        ({"password": "correct horse"}, "password_file"),
    ],
)
def test_a_bad_table(site, keys, cause):
    configure(site, SimpleNamespace(host="127.0.0.1", port=site.free_port()), mqtt=keys)
    answer = shopfloor("check", site.config)
    assert answer.code == 2
    assert cause in answer.err
    assert "horse" not in answer.err

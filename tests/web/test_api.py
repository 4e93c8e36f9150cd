"""The API and its guard, against one real daemon. Each test leaves the cell running and empty."""

import io
import re
import socket
import stat
from contextlib import ExitStack

import pytest
from fastapi.routing import iter_route_contexts
from openpyxl import Workbook
from prometheus_client.parser import text_string_to_metric_families

from controller.live.validation import REQUESTS
from shopfloor.web.app import build_app
from shopfloor.web.http import limits
from tests.support.daemon import until
from tests.support.web import Served, events

ROUTES = sorted(
    (method, re.sub(r"\{.*?\}", "1", route.path))
    for route in iter_route_contexts(build_app(None).routes)
    for method in route.methods
)
PUBLIC = [
    ("DELETE", "/login"), ("GET", "/healthz"), ("GET", "/login"), ("HEAD", "/healthz"),
    ("POST", "/login"),
]  # fmt: skip


@pytest.fixture(scope="module")
def cell(shared_site):
    return Served(shared_site, http={"hosts": ["Cell1.example"]}).start()


def order(name, **fields):
    return {"id": name, "part": "housing", **fields}


def state_of(cell, name):
    return cell.get("/api/orders", id=name)[0]["state"]


def log_in(cell, token, name=""):
    answer = cell.ask("POST", "/login", None, json={"token": token, "name": name})
    return {"Cookie": answer.headers["set-cookie"].partition(";")[0]}


def test_every_route_but_the_health_check_and_the_login_needs_a_token(cell):
    assert {("POST", f"/api/acts/{act}") for act in REQUESTS} < set(ROUTES)
    for token in (None, "wrong", cell.token[:-1], cell.token + "x"):
        with cell.client(token) as client:
            answers = {route: client.request(*route) for route in ROUTES}
        front = answers.pop(("GET", "/"))
        assert (front.status_code, front.headers["location"], front.text) == (303, "/login", "")
        assert [route for route, answer in answers.items() if answer.status_code != 401] == PUBLIC
    assert cell.ask("GET", f"/api/status?token={cell.token}", None).status_code == 401
    assert cell.ask("GET", "/healthz", None).json() == {"ok": True}
    assert cell.ask("HEAD", "/healthz?from=balancer", None).status_code == 200


def test_the_view_only_token_views_and_changes_nothing(cell):
    acts = cell.get("/api/acts")
    changing = [route for route in ROUTES if route[0] != "GET" and route not in PUBLIC]
    assert len(changing) > len(REQUESTS)
    login = log_in(cell, cell.view_token) | {"Origin": cell.url}
    for token, headers in ((cell.view_token, None), (None, login)):
        with cell.client(token) as client:
            assert {client.request(*route, headers=headers).status_code for route in changing} == {
                403
            }
            for path in ("/", "/api/status", "/api/orders", "/metrics", "/api/figures"):
                assert client.get(path, headers=headers).status_code == 200
    assert cell.get("/api/acts") == acts


def test_another_site_cannot_act_through_a_login(cell):
    login = log_in(cell, cell.token, "Ann")

    def acknowledge(**headers):
        return cell.ask("POST", "/api/acts/acknowledge", None, login | headers).status_code

    rebound = f"other.example:{cell.port}"
    assert acknowledge() == 403
    for origin in ("null", "http://other.example", "http://127.0.0.1:1", f"{cell.url}.example"):
        assert acknowledge(Origin=origin) == 403
    assert acknowledge(Host=rebound, Origin=f"http://{rebound}") == 403
    assert cell.ask("GET", "/login", None, {"Host": rebound}).status_code == 403
    assert cell.ask("GET", "/healthz", None, {"Host": "cell1.example"}).status_code == 200
    assert acknowledge(Origin=cell.url) == 200
    assert cell.get("/api/acts", limit=1)[0]["who"] == "Ann at 127.0.0.1"


def test_a_login_is_guarded_and_cannot_be_altered(cell):
    answer = cell.ask("POST", "/login", None, json={"token": cell.token})
    cookie = answer.headers["set-cookie"]
    assert ("HttpOnly" in cookie, "SameSite=strict" in cookie) == (True, True)
    assert cell.token not in cookie
    longer = cookie.partition(";")[0].replace("=", "=9", 1)
    assert cell.ask("GET", "/api/status", None, {"Cookie": longer}).status_code == 401
    for path in ("/", "/login", "/api/status", "/nowhere"):
        headers = cell.ask("GET", path).headers
        assert "default-src 'none'" in headers["content-security-policy"]
        assert "frame-ancestors 'none'" in headers["content-security-policy"]
        assert headers["referrer-policy"] == "no-referrer"


def test_tokens_are_their_owners_alone_and_stay_out_of_the_log(cell):
    for body in ({"token": f"{cell.token}x"}, {"token": cell.token, "name": cell.token}):
        answer = cell.ask("POST", "/login", None, json=body)
        assert (answer.is_client_error, cell.token in answer.text) == (True, False)
    log_in(cell, cell.token, "Last")
    until(lambda: "Last" in cell.daemon.stderr)
    for name, token in (("token", cell.token), ("view-token", cell.view_token)):
        assert stat.S_IMODE((cell.site.folder / name).stat().st_mode) == 0o600
        assert (len(token), token in cell.daemon.stderr) == (43, False)


def test_an_order_is_taken_once_and_heard_of_until_it_is_done(cell):
    name = '<b>/"é\\'
    with cell.client() as client, client.stream("GET", "/api/events") as stream:
        lines = stream.iter_lines()
        assert next(lines) == ": listening"
        assert cell.post("/api/orders", [order(name)]).json() == {"added": [name], "known": 0}
        heard = (event for kind, event in events(lines) if kind == "order" and event["id"] == name)
        assert [next(heard)["state"], next(heard)["state"]] == ["open", "done"]
    listed = {row["id"]: row for row in cell.get("/api/orders")}
    assert (listed[name]["state"], listed[name]["delivered"]) == ("done", 1)
    assert cell.post("/api/orders", [order(name)]).json() == {"added": [], "known": 1}
    clash = cell.post("/api/orders", [order("fresh"), order(name, quantity=2)])
    assert (clash.status_code, cell.get("/api/orders", id="fresh")) == (409, [])
    until(lambda: cell.get("/api/figures")["made"])
    assert {bar[0] for bar in cell.get("/console/gantt")["bars"]} == {"mill.1", "bench.1"}


@pytest.mark.parametrize(
    ("path", "body", "says"),
    [
        ("/api/orders", b"", "not JSON"),
        ("/api/orders", b"[" * 4000, "not JSON"),
        ("/api/orders", b'{"id": "A"}', "not a list"),
        ("/api/orders", b'[{"id": "A", "part": "husing"}]', "Did you mean 'housing'"),
        ("/api/orders", b'[{"id": "\\ud800", "part": "housing"}]', "control character"),
        ("/api/orders", b'[{"id": "A", "part": "housing", "due": NaN}]', "due"),
        ("/api/acts/abort", b'{"task": "one"}', "task"),
        ("/api/acts/hold", b'{"\\ud800": 1}', "hold"),
        ("/api/acts/hold", b"\xff", "not JSON"),
        ("/api/faults", b'{"resource": "mill.1", "fault": "fire"}', "jam"),
        ("/api/faults", b"[]", "The body is not a JSON object"),
        ("/api/faults", b'{"fault": "jam"}', "resource: A value is required."),
        ("/api/orders/file?decimal=dot", b"", "decimal: The value must be 'point' or 'comma'."),
        ("/api/orders/file?preveiw=true", b"id,part\nA,housing", "Did you mean 'preview'"),
        ("/api/orders?preview=true", b'[{"id": "A", "part": "housing"}]', "no parameter"),
    ],
)
def test_bad_input_is_explained(cell, path, body, says):
    answer = cell.ask("POST", path, content=body)
    assert (answer.status_code, says in answer.json()["error"]) == (422, True), answer.text


def test_a_wrong_route_or_method_gets_the_right_one(cell):
    answer = cell.post("/api/acts/hlod")
    assert answer.status_code == 404
    assert "Did you mean '/api/acts/hold'" in answer.json()["error"]
    answer = cell.ask("PUT", "/api/orders")
    assert (answer.status_code, answer.headers["allow"]) == (405, "GET, POST")
    assert "Use GET or POST" in answer.json()["error"]


def test_a_long_list_is_read_apart_and_means_the_same(cell):
    later = "2999-01-02T03:04:05+02:00"
    orders = [order(f"L{n}", release=later, due=n) for n in range(250)]
    assert len(cell.post("/api/orders", orders).json()["added"]) == 250
    assert cell.post("/api/orders", orders[-1:]).json() == {"added": [], "known": 1}
    page = cell.get("/api/orders", open=True, limit=2, offset=100)
    assert [(row["id"], row["due"]) for row in page] == [("L100", 100), ("L101", 101)]


def test_a_workbook_is_previewed_and_not_taken(cell):
    book, data = Workbook(), io.BytesIO()
    for row in [("Order", "Part", "Qty"), *((f"X{n}", "housing", 2) for n in range(150))]:
        book.active.append(row)
    book.save(data)
    found = cell.ask("POST", "/api/orders/file?preview=true", content=data.getvalue()).json()
    assert (found["order_count"], found["units"], len(found["orders"])) == (150, 300, 100)
    assert cell.get("/api/orders", id="X0") == []


def test_a_column_that_was_not_read_is_named(cell):
    text = "id,part,release,Customer\nunread,housing,1e6,5"
    for query in ("?preview=true", ""):
        (warning,) = cell.ask("POST", f"/api/orders/file{query}", content=text).json()["warnings"]
        assert "'Customer' was not read" in warning
    assert cell.post("/api/acts/cancel", {"order": "unread"}).is_success
    assert "UserWarning" not in cell.daemon.stderr


def test_a_job_beyond_those_listed_says_why_it_waits(cell):
    cell.post("/api/acts/drain")
    cell.post("/api/orders", [order("many", quantity=230)])
    status = cell.get("/api/status")
    last = max(job["job"] for job in status["floor"]["jobs"])
    assert (status["state"], len(status["floor"]["jobs"])) == ("draining", 200)
    assert cell.get(f"/api/jobs/{last + 30}")["needs"] == "the drain to end"
    assert cell.ask("GET", f"/api/jobs/{last + 31}").status_code == 404
    assert cell.post("/api/acts/cancel", {"order": "many"}).is_success
    assert cell.post("/api/acts/resume").is_success
    assert state_of(cell, "many") == "cancelled"


def test_a_refused_act_is_recorded(cell):
    answer = cell.post("/api/acts/scrap", {"job": 99_999})
    (record,) = cell.get("/api/acts", limit=1)
    assert (answer.status_code, answer.json()["error"]) == (409, record["refusal"])
    assert (record["who"], record["args"]) == ("api at 127.0.0.1", {"job": 99_999})


def test_metrics_count_tasks_and_name_no_order(cell):
    def samples():
        families = text_string_to_metric_families(cell.ask("GET", "/metrics").text)
        return {
            (sample.name, *sample.labels.values()): sample.value
            for f in families
            for sample in f.samples
        }

    milled = "shopfloor_tasks_total", "done", "mill.1"
    before = samples().get(milled, 0)
    cell.post("/api/orders", [order("secret-customer", quantity=3)])
    until(lambda: state_of(cell, "secret-customer") == "done")
    after = samples()
    assert after[milled] - before == 3
    assert after["shopfloor_info", "dry-run", "Line"] == after["shopfloor_state", "running"] == 1
    assert "secret" not in str(after)


def test_the_description_has_every_route_of_the_api(cell):
    paths = cell.get("/api/openapi.json")["paths"]
    described = {(m.upper(), re.sub(r"\{.*?\}", "1", path)) for path in paths for m in paths[path]}
    api = {route for route in ROUTES if route[1].startswith(("/api/", "/metrics", "/healthz"))}
    assert described == api - {("GET", "/api/openapi.json"), ("HEAD", "/healthz")}
    body = paths["/api/acts/resolve"]["post"]["requestBody"]["content"]["application/json"]
    assert body["schema"]["required"] == ["task", "how"]


def test_a_body_is_limited_whether_or_not_it_says_its_length(cell):
    for path, most in (("/login", limits.BODY_BYTES), ("/api/orders", limits.ORDERS_BYTES)):
        for content in (b" " * (most + 1), iter([b" " * (most // 4)] * 4 + [b" "])):
            assert cell.ask("POST", path, content=content).status_code == 413
    assert cell.ask("POST", "/login", content=b" " * limits.BODY_BYTES).status_code == 422


def test_streams_are_limited_and_come_free(cell):
    head = f"GET /api/events HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {cell.token}"
    until(lambda: "shopfloor_streams 0" in cell.ask("GET", "/metrics").text)
    with ExitStack() as stack:
        answers = []
        for _ in range(limits.STREAMS + 1):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", cell.port)))
            client.sendall(f"{head}\r\n\r\n".encode())
            answers.append(client.recv(12)[-3:])
        assert answers == [b"200"] * limits.STREAMS + [b"503"]
        assert cell.post("/api/acts/acknowledge").is_success
    until(lambda: "shopfloor_streams 0" in cell.ask("GET", "/metrics").text)


def test_a_health_check_need_name_no_host(cell):
    for path, status in (("/healthz", b"200"), ("/login", b"403"), ("/api/status", b"403")):
        with socket.create_connection(("127.0.0.1", cell.port)) as client:
            client.sendall(f"GET {path} HTTP/1.0\r\n\r\n".encode())
            assert client.recv(12)[-3:] == status

"""Small pieces for block models in tests."""

import json

from shopfloor import Create, Model, restore, save


def mark(name):
    """A step that logs the time, `name` and the entity's number in the run's state."""

    def step(entity, run):
        run.state.setdefault("log", []).append((run.now, name, entity.id))

    step.__name__ = f"mark {name}"
    return step


def log(run):
    return run.state.get("log", [])


def times(run, name):
    return [time for time, marked, _ in log(run) if marked == name]


def once(at=0):
    return Create(every=0, first=at, limit=1)


def model_of(*flows, **resources):
    model = Model("test", resources=resources)
    for steps in flows:
        model.flow(*steps)
    return model


def through_json(run, model=None):
    return restore(model or run.model, json.loads(json.dumps(save(run), allow_nan=False)))

import numpy as np

GAUSSIAN = {"test": {"kind": "gaussian", "effect": 1}, "schedule": {"kind": "weighted_dyadic"}}


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status, code=None):
    """The problem details of an error, once their form is checked."""
    problem = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["status"] == status
    assert problem["detail"]
    assert code in (None, problem["code"])
    return problem


def ab_rows(count, lift=1.0, seed=1):
    rng = np.random.default_rng(seed)
    treated = rng.random(count) < 0.5
    values = rng.normal(size=count) + lift * treated
    return [
        {"arm": "treatment" if arm else "control", "value": value}
        for arm, value in zip(treated, values.tolist(), strict=True)
    ]


def all_items(client, path, **params):
    items, after = [], {}
    while True:
        page = ok(client.get(path, params=params | after))
        items += page["items"]
        if page["next"] is None:
            return items
        after = {"after": page["next"]}


class Analysis:
    """A new stream or experiment, and short ways to use it."""

    def __init__(self, client, name, config=None, kind="streams"):
        self.client, self.name, self.path = client, name, f"/v1/{kind}/{name}"
        ok(client.put(self.path, json=config or {}), 201)

    def post(self, rows=None, *, key=None, content=None, headers=(), **params):
        headers = dict(headers) | ({} if key is None else {"Idempotency-Key": key})
        path = f"{self.path}/observations"
        return self.client.post(path, json=rows, content=content, params=params, headers=headers)

    def get(self, part="", **params):
        return self.client.get(self.path + part, params=params)

    @property
    def state(self):
        return ok(self.get())

    @property
    def rows(self):
        return all_items(self.client, f"{self.path}/observations")

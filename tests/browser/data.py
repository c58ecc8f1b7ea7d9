"""Streams and experiments in each state that the dashboard has to show."""

import numpy as np

NEW_YEAR = 1_767_225_600
"""2026 begins, as a Unix time."""
SHOP_RATES = {"old": 0.2, "new": 0.3}


def conversions(control_rate, treatment_rate, n=4000, share=0.5, arms=("old", "new"), seed=0):
    rng = np.random.default_rng(seed)
    treated = rng.random(n) < share
    converted = rng.random(n) < np.where(treated, treatment_rate, control_rate)
    return {"arm": np.where(treated, arms[1], arms[0]).tolist(), "value": converted.tolist()}


def add(client, path, columns):
    """The state after these rows."""
    answer = client.post(f"/v1/{path}/observations", json={"columns": columns})
    return answer.raise_for_status().json()[path.partition("s/")[0]]


def create(client, path, config, *batches):
    state = client.put(f"/v1/{path}", json=config).raise_for_status().json()
    for columns in batches:
        state = add(client, path, columns)
    return state


def ab(client, name, *batches, arms=("old", "new"), **config):
    test = {"control": arms[0], "treatment": arms[1], "planned_n": 2000}
    return create(client, f"streams/{name}", {"test": test, **config}, *batches)


def winner(client, name, **config):
    return ab(client, name, conversions(0.2, 0.3), **config)


def undecided(client, name):
    return ab(client, name, conversions(0.2, 0.2))


def faded(client, name):
    return ab(client, name, conversions(0.2, 0.5, 400), conversions(0.2, 0.19, 8000, seed=1))


def broken_split(client, name):
    return ab(client, name, conversions(0.2, 0.3, share=0.4))


def three_arm_rows(arms=("old", "big", "same"), metrics=("orders", "errors"), n=4500):
    """The second arm raises both metrics, and the third changes nothing."""
    rng = np.random.default_rng(0)
    codes = rng.integers(3, size=n)
    rows = {name: (rng.random(n) < 0.2 + 0.15 * (codes == 1)).tolist() for name in metrics}
    return {"arm": np.take(arms, codes).tolist(), **rows}


def experiment(client, name, arms=("old", "big", "same"), metrics=("orders", "errors"), **config):
    config |= {
        "allocation": dict.fromkeys(arms, 1),
        "control": arms[0],
        "metrics": [{"name": metrics[0]}, {"name": metrics[1], "better": "lower"}],
    }
    return create(client, f"experiments/{name}", config, three_arm_rows(arms, metrics))


def shop_log(rates, start=NEW_YEAR, n=4000):
    """A table of assignments, one every ten minutes, and one of the orders that follow them."""
    rng = np.random.default_rng(0)
    codes = rng.integers(len(rates), size=n)
    times = start + 600 * np.arange(n)
    buyers = np.flatnonzero(rng.random(n) < np.take([*rates.values()], codes))
    assignments = {"user_id": range(n), "timestamp": times, "variant": np.take([*rates], codes)}
    orders = {"id": range(len(buyers)), "user_id": buyers, "timestamp": times[buyers] + 60}
    orders["total"] = rng.integers(10, 50, len(buyers))
    return [
        {name: np.array(table[name]).tolist() for name in table} for table in (assignments, orders)
    ]


def send_log(client, name, log):
    """As the exposures of the experiment `name`, and as events of that name."""
    for table, option in zip(log, ("experiment_name", "event_name"), strict=True):
        content = as_csv("", table)["buffer"]
        client.post("/v1/events", params={option: name}, content=content).raise_for_status()


def write_csv(path, columns):
    path.write_bytes(as_csv("", columns)["buffer"])
    return path


def as_csv(name, columns):
    """A file for a file input."""
    lines = [columns, *zip(*columns.values(), strict=True)]
    text = "\n".join(",".join(map(str, line)) for line in lines)
    return {"name": f"{name}.csv", "mimeType": "text/csv", "buffer": text.encode()}

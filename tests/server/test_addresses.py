from tests.server.helpers import Analysis, ab_rows, ok


def test_head_answers_as_get_does_without_the_body(live_server, new_id):
    with live_server.client() as client:
        stream = Analysis(client, new_id())
        ok(stream.post(ab_rows(5)))
        export = f"{stream.path}/observations?format=csv"
        for path in (stream.path, export, "/v1/streams/none", "/health", "/docs", "/"):
            head, get = client.head(path), client.get(path)
            assert (head.status_code, head.content) == (get.status_code, b"")
            for name in ("content-type", "content-length", "etag"):
                assert head.headers.get(name) == get.headers.get(name)
        assert client.head(f"{stream.path}/close").status_code == 405


def test_a_trailing_slash_redirects_to_the_scheme_and_prefix_that_the_client_used(api):
    answer = api.get("/v1/streams/?limit=1", follow_redirects=False)
    outside = answer.url.join("https://example.test/ab/v1/streams/?limit=1")
    assert answer.status_code == 307
    assert outside.join(answer.headers["location"]) == "https://example.test/ab/v1/streams?limit=1"
    assert api.get("/v1/streams//").status_code == 200
    assert api.get("/v1/nothing/", follow_redirects=False).status_code == 404

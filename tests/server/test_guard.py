import asyncio

import httpx
from starlette.responses import PlainTextResponse

from zserver.server import guard
from zserver.server.access import Access


def test_the_request_rate_is_limited_and_recovers(tmp_path, monkeypatch):
    now_s = [0]
    monkeypatch.setattr(guard, "monotonic", lambda: now_s[0])
    app = guard.Guard(PlainTextResponse("ok"), Access.decide(tmp_path, "127.0.0.1", False, [], []))

    async def admitted(attempts):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as http:
            codes = [(await http.get("/v1/status")).status_code for _ in range(attempts)]
        assert codes[-1] == 429
        return codes.count(200)

    assert asyncio.run(admitted(250)) == 2 * guard.REQUESTS_PER_S
    now_s[0] += 0.5
    assert asyncio.run(admitted(100)) == guard.REQUESTS_PER_S / 2

"""What holds for every request, whichever router answers it: no writes, and safe headers."""

from starlette.datastructures import MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Referrer-Policy": "no-referrer"}
# Pages state their own policy.
_JSON_HEADERS = {"Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'", "Cache-Control": "no-cache"}


class SecurityMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                is_json = "json" in headers.get("content-type", "")
                for name, value in (_HEADERS | _JSON_HEADERS if is_json else _HEADERS).items():
                    headers.setdefault(name, value)
            await send(message)

        if scope["type"] != "http":
            await self._app(scope, receive, send)
        elif scope["method"] in ("GET", "HEAD"):
            # FastAPI routes no HEAD by itself. The server, which keeps the first scope, leaves out the body.
            await self._app({**scope, "method": "GET"}, receive, send_safely)
        else:
            refusal = JSONResponse({"detail": "This service is read-only. Use GET."}, 405, {"Allow": "GET, HEAD"})
            await refusal(scope, receive, send_safely)

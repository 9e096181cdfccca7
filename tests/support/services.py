"""Mocks of the services, for an `Internet` to play. Each names what it was written from.

An instance is one account. It checks a request as its service would, and keeps what a person
would read. With a `refusal`, it says no in that one of the service's ways.
"""

import base64
import hmac
import html
import itertools
import re
import time
from typing import ClassVar
from urllib.parse import parse_qsl, unquote

from tests.support.recipients import SECRET

_numbers = itertools.count()
# What anything between the station and a service may answer in its place.
IN_THE_WAY = {
    "gateway": (502, "<html>Bad Gateway</html>"),
    "redirect": (302, "", "https://login.example.org/"),
    "login page": (200, "<html><title>Please log in</title></html>"),
}


class Account:
    host = form = ""
    refusals: ClassVar = {}

    def __init__(self, refusal=None):
        self.refusal, self.texts, self.requests = refusal, [], []
        self.token = f"{SECRET}{next(_numbers):019}"  # 32 characters
        self.url = self.form.format(self.token)

    def answer(self, request):
        self.requests.append(request)
        return (IN_THE_WAY | self.refusals)[self.refusal] if self.refusal else self.take(request)

    def heard(self, words):
        return [text for text in self.texts if words in text]


class JsonWebhook(Account):
    """Apprise's page on json://. The receiver is the station's own, and any 2xx is a yes."""

    host, form = "hooks.example.org", "jsons://hooks.example.org/{}"
    refusals: ClassVar = {str(status): (status, SECRET) for status in (400, 401, 404, 429, 500)}

    def take(self, request):
        if request.method == "GET":
            return 200, "<html>This is a webhook.</html>"
        self.texts.append("{title}\n{message}".format(**request.json()))
        return 204, ""


def _ntfy_error(code, text):
    return code // 100, {"code": code, "http": code // 100, "error": text}


class Ntfy(Account):
    """server/errors.go in ntfy's source. It refuses only as the real server cannot be made to."""

    host, form = "ntfy.sh", "ntfys://ntfy.sh/{}"
    refusals: ClassVar = {
        "quota": _ntfy_error(42908, "limit reached: too many messages"),
        "broken": _ntfy_error(50001, "internal server error"),
    }

    def take(self, request):
        if request.path != "/" or request.json()["topic"] != self.token:
            return _ntfy_error(40009, "invalid request: topic invalid")
        self.texts.append("{title}\n{message}".format(**request.json()))
        return 200, {"id": "a1", "time": int(time.time()), "event": "message"} | request.json()


def _telegram_error(code, text, **more):
    return code, {"ok": False, "error_code": code, "description": text, **more}


class Telegram(Account):
    """The Bot API's sendMessage and its errors, as its clients quote them."""

    host, form = "api.telegram.org", "tgram://123456789:{}/-1001234"
    refusals: ClassVar = {
        "token": _telegram_error(401, "Unauthorized"),
        "chat": _telegram_error(400, "Bad Request: chat not found"),
        "moved": _telegram_error(
            400,
            "Bad Request: group chat was upgraded to a supergroup chat",
            parameters={"migrate_to_chat_id": -1005678},
        ),
        "blocked": _telegram_error(403, "Forbidden: bot was blocked by the user"),
        "too fast": _telegram_error(
            429, "Too Many Requests: retry after 34", parameters={"retry_after": 34}
        ),
    }

    def take(self, request):
        if request.path != f"/bot123456789:{self.token}/sendMessage":
            return _telegram_error(404, "Not Found")
        message = request.json()
        text = re.sub(r"</?(b|i|u|s|code|pre)>", "", message["text"])
        if message["parse_mode"] != "HTML" or "<" in text:
            return _telegram_error(400, "Bad Request: can't parse entities")
        if len(text := html.unescape(text)) > 4096:
            return _telegram_error(400, "Bad Request: message is too long")
        self.texts.append(text)
        return 200, {"ok": True, "result": {"chat": {"id": message["chat_id"]}, "text": text}}


class SlackWebhook(Account):
    """Slack's list of the errors of incoming webhooks."""

    host, form = "hooks.slack.com", "slack://T0000/B0000/{}"
    refusals: ClassVar = {
        "payload": (400, "invalid_payload"),
        "token": (403, "invalid_token"),
        "forbidden": (403, "action_prohibited"),
        "removed": (404, "no_service"),
        "channel": (404, "channel_not_found"),
        "archived": (410, "channel_is_archived"),
        "too fast": (429, "rate_limited"),
        "broken": (500, "rollup_error"),
    }

    def take(self, request):
        if request.path != f"/services/T0000/B0000/{self.token}":
            return self.refusals["removed"]
        self.texts.append(_slack_text(request))
        return 200, "ok"


class SlackBot(Account):
    """The errors of chat.postMessage, as its clients quote them. Most come with status 200."""

    host, form = "slack.com", "slack://xoxb-1234-{}/#radar"
    refusals: ClassVar = {
        "token": (200, {"ok": False, "error": "invalid_auth"}),
        "channel": (200, {"ok": False, "error": "channel_not_found"}),
        "not a member": (200, {"ok": False, "error": "not_in_channel"}),
        "archived": (200, {"ok": False, "error": "is_archived"}),
        "other": (200, {"ok": False, "error": "fatal_error"}),
        "too fast": (429, {"ok": False, "error": "ratelimited"}),
    }

    def take(self, request):
        if request.headers["Authorization"] != f"Bearer xoxb-1234-{self.token}":
            return self.refusals["token"]
        if (request.path, request.json()["channel"]) != ("/api/chat.postMessage", "#radar"):
            return self.refusals["channel"]
        self.texts.append(_slack_text(request))
        return 200, {"ok": True, "channel": "C0000", "ts": "1609675200.000100"}


def _slack_text(request):
    [attachment] = request.json()["attachments"]
    return html.unescape("{title}\n{text}".format(**attachment))


def _errcode(code, text):
    return 200, {"errcode": code, "errmsg": text}


class DingTalk(Account):
    """A custom robot that wants a signature. Its codes are as its clients quote them."""

    host, form = "oapi.dingtalk.com", "dingtalk://SEC0123abcd@{}"
    refusals: ClassVar = {
        "keyword": _errcode(310000, "keywords not in content"),
        "token": _errcode(400101, "access_token不存在"),
        "switched off": _errcode(400102, "机器人已停用"),
        "too fast": _errcode(410100, "发送速度太快而限流"),
        "busy": _errcode(-1, "系统繁忙"),
    }

    def take(self, request):
        signed = f"{request.query['timestamp']}\nSEC0123abcd".encode()
        signature = base64.b64encode(hmac.digest(b"SEC0123abcd", signed, "sha256")).decode()
        if request.query["sign"] != signature:
            return _errcode(310000, "sign not match")
        if (request.path, request.query["access_token"]) != ("/robot/send", self.token):
            return self.refusals["token"]
        self.texts.append(request.json()["text"]["content"])
        return _errcode(0, "ok")


class WeCom(Account):
    """A group robot's codes and limit, as its clients quote them."""

    host, form = "qyapi.weixin.qq.com", "wecombot://{}"
    refusals: ClassVar = {
        "token": _errcode(93000, "invalid webhook url"),
        "too fast": _errcode(45009, "api freq out of limit"),
        "too long": _errcode(40058, "text.content exceed max length 2048"),
    }

    def take(self, request):
        if (request.path, request.query["key"]) != ("/cgi-bin/webhook/send", self.token):
            return self.refusals["token"]
        if len((text := request.json()["text"]["content"]).encode()) > 2048:
            return self.refusals["too long"]
        self.texts.append(text)
        return _errcode(0, "ok")


class Pager(Account):
    """It has a text for each open incident, by its key, and counts all that were ever opened."""

    def __init__(self, refusal=None):
        super().__init__(refusal)
        self.open, self.opened = {}, 0

    def trigger(self, key, text):
        self.texts.append(text)
        self.opened += key not in self.open
        self.open.setdefault(key or object(), text)


def _invalid_event(error):
    return 400, {"status": "invalid event", "message": "Event object is invalid", "errors": [error]}


class PagerDuty(Pager):
    """The Events API v2, in PagerDuty's developer docs."""

    host, form = "events.pagerduty.com", "pagerduty://{}@unused"
    refusals: ClassVar = {
        "key": _invalid_event("Length of 'routing_key' is incorrect (should be 32 characters)"),
        "event": _invalid_event("'payload.summary' is missing or blank"),
        "too fast": (429, ""),
        "broken": (500, ""),
    }

    def take(self, request):
        event = request.json()
        key, payload = event.get("dedup_key"), event.get("payload", {})
        if (request.path, event["routing_key"]) != ("/v2/enqueue", self.token):
            return self.refusals["key"]
        if len(key or "") > 255:
            return _invalid_event("'dedup_key' is too long")
        if event["event_action"] == "resolve":
            self.open.pop(key, None)
        elif (
            0 < len(payload["summary"]) <= 1024
            and payload["source"]
            and payload["severity"] in ("critical", "error", "warning", "info")
        ):
            self.trigger(key, payload["summary"])
        else:
            return self.refusals["event"]
        return 202, {"status": "success", "message": "Event processed", "dedup_key": key}


class Opsgenie(Pager):
    """Its Alert API: an alias is an open alert's identity, and all is accepted with 202."""

    host, form = "api.opsgenie.com", "opsgenie://{}"

    def take(self, request):
        if request.path == "/v2/alerts":
            self.trigger(request.json().get("alias"), request.json()["message"])
        elif request.query["identifierType"] == "alias":
            self.open.pop(unquote(re.fullmatch(r"/v2/alerts/([^/]+)/close", request.path)[1]), None)
        return 202, {"result": "Request will be processed", "requestId": str(len(self.requests))}


class SplunkOnCall(Pager):
    """From what Apprise sends to it."""

    host, form = "alert.victorops.com", "splunk://radar@{}"

    def take(self, request):
        alert = request.json()
        if alert["message_type"] == "RECOVERY":
            self.open.pop(alert["entity_id"], None)
        elif alert["message_type"] != "INFO":
            self.trigger(alert["entity_id"], alert["entity_display_name"])
        return 200, {"result": "success", "entity_id": alert["entity_id"]}


class Vonage(Account):
    """The codes of its SMS API."""

    host, form = "rest.nexmo.com", "vonage://key:{}@61400000000/61400000001"
    refusals: ClassVar = {
        "no credit": (200, {"messages": [{"status": "9", "error-text": "Quota Exceeded"}]})
    }

    def take(self, request):
        self.texts.append(dict(parse_qsl(request.body.decode()))["text"])
        return 200, {"message-count": "1", "messages": [{"status": "0"}]}


class Healthchecks(Account):
    """Its Pinging API. By UUID it always answers with status 200, and by slug it does not."""

    host, form = "hc-ping.com", "https://hc-ping.com/{}"
    refusals: ClassVar = {
        "no check": (200, "OK (not found)"),
        "too fast": (200, "OK (rate limited)"),
        "malformed": (400, "invalid url format"),
        "no slug": (404, "not found"),
        "two slugs": (409, "ambiguous slug"),
        "slug too fast": (429, "rate limit exceeded"),
    }

    def take(self, _request):
        self.texts.append("ping")
        return 200, "OK"


class UptimeKuma(Account):
    """server/routers/api-router.js in its source. Its releases differ in a refusal's status."""

    host, form = "kuma.example.org", "https://kuma.example.org/api/push/{}?status=up&msg=OK&ping="
    refusals: ClassVar = {
        str(status): (status, {"ok": False, "msg": "Monitor not found or not active."})
        for status in (200, 404, 500)
    }

    def take(self, request):
        if request.path != f"/api/push/{self.token}":
            return 200, "<!DOCTYPE html><html><head><title>Uptime Kuma</title></head></html>"
        self.texts.append(request.query["status"])
        return 200, {"ok": True}

"""Delivery through Apprise, to one recipient.

The rule: a message is delivered only if the service was really contacted, and accepted the
request that held it. Apprise's word for that is not enough.
"""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

from emdr20d.config.settings import Notify
from emdr20d.notify import answers, faults, labels, recipients
from emdr20d.notify.answers import Exchange
from emdr20d.notify.faults import Answer
from emdr20d.notify.fitting import Heading
from emdr20d.notify.notification import Notification
from emdr20d.notify.recipients import Recipients
from emdr20d.notify.services import Service


class Destination:
    def __init__(self, url: str, of_url: Recipients, name: str, critical_only: bool) -> None:
        """Make the destination of the recipient that has this name among those of the URL."""
        import apprise

        plugin, service = of_url.plugins[name], of_url.service
        whom = "with a malformed address" if plugin is None else service.whom(plugin, url)
        # The label holds no secret, so it may be shown. `destinations` makes it unique.
        self.label = f"{of_url.service_name} {whom}" if whom else of_url.service_name
        self.key = f"{_digest(url)}/{_digest(name)}" if name else _digest(url)
        self.critical_only = critical_only
        self.dropped = of_url.why_dropped if plugin is None else None  # why nothing can reach it
        self.service = service
        self._fit = None if plugin is None else service.fit(plugin, url)
        self._plugin = plugin
        self._apprise = apprise.Apprise(plugin, asset=getattr(plugin, "asset", None))
        self._team = _team(plugin, service.incident_key) if service.incident_key else ""

    def deliver(self, notification: Notification) -> str | None:
        """Send a notification, however long that takes. Give the fault, if it did not arrive."""
        if self._fit is None:
            return self.dropped
        try:
            self._fit(
                Heading(notification.title, notification.site, notification.tone == "failure")
            )
            if self.service.incident_key:
                return self._page(notification, self.service.incident_key)
            return self._send(notification)
        except Exception as error:  # whatever a plugin does, the next message must still be tried
            return f"Apprise raised {type(error).__name__}"

    def _page(self, notification: Notification, key_attribute: str) -> str | None:
        key = (notification.incident or f"emdr20d/{notification.title}") + self._team
        # An alias has to stand in a URL's path.
        setattr(self._plugin, key_attribute, _digest(key) if self.service.alerts_api else key)
        if notification.tone == "success" and not notification.is_news:
            return self._close(notification)
        if notification.tone != "success" and notification.incident:
            return self._send(notification)
        # A pager shows only what opens an incident, and no later message will close this one.
        # To some pagers, "info" would mean a mere note.
        if fault := self._send(notification._replace(tone="warning")):
            return fault
        fault = self._close(notification._replace(tone="success"))
        return fault and f"its incident was opened, and not closed again: {fault}"

    def _close(self, notification: Notification) -> str | None:
        if self.service.alerts_api:
            return self._close_by_alias(notification)
        # With "map", the tone decides. To open an incident, the URL's own action holds.
        action, self._plugin.action = self._plugin.action, "map"
        try:
            return self._send(notification)
        finally:
            self._plugin.action = action

    def _close_by_alias(self, notification: Notification) -> str | None:
        import requests

        plugin = self._plugin
        plugin.throttle()  # these pagers work requests off later, and this must not overtake one
        try:
            response = requests.post(
                f"{self.service.alerts_api[plugin.region_name]}/{plugin.alias}/close",
                params={"identifierType": "alias"},
                json={"source": "emdr20d", "note": notification.body},
                headers={"Authorization": f"GenieKey {plugin.apikey}"},
                verify=plugin.verify_certificate,
                timeout=plugin.request_timeout,
                allow_redirects=False,
            )
        except OSError as error:
            return faults.of_error(error)
        return faults.of_answer(Answer(response.status_code, response.content), self.service)

    def _send(self, notification: Notification) -> str | None:
        title, body = notification.title, notification.body
        if self.service.most_bytes:
            room = self.service.most_bytes - len(f"{title}\r\n".encode())
            body = body.encode(errors="replace")[:room].decode(errors="ignore")
        with answers.overheard() as (exchanges, logged):
            accepted = self._apprise.notify(body, title, notification.tone, body_format="text")
        if self.service.http:
            return _verdict(bool(accepted), exchanges, self.service)
        # Other lines may quote the message, whose words must not be taken for the cause.
        said = " ".join(line for line in logged if re.search(r"Exception|[Ee]rror", line))
        describe = faults.of_mail if self.service.mail else faults.of_text
        return None if accepted else describe(said)


def _team(plugin: Any, key_attribute: str) -> str:
    """Give an ending for a pager's keys. If two teams shared a key, only one would be paged."""
    team = getattr(plugin, key_attribute, None), getattr(plugin, "targets", None)
    return f"/{_digest(repr(team))}" if any(team) else ""


def _verdict(accepted: bool, exchanges: list[Exchange], service: Service) -> str | None:
    if not exchanges:
        return "Apprise made no request; look for a missing or mistyped recipient in the URL"
    outcomes = [each.outcome for each in exchanges if each.has_body] or [exchanges[-1].outcome]
    # A plugin may get over a failed request, by logging in or by trying again.
    if accepted and (good := [o for o in outcomes if isinstance(o, Answer) and o.status < 300]):
        return next(filter(None, (faults.of_answer(each, service) for each in good)), None)
    last = outcomes[-1] if accepted else exchanges[-1].outcome
    if isinstance(last, Exception):
        return faults.of_error(last)
    return faults.of_answer(last, service) or faults.of_text("")


def destinations(settings: Notify) -> list[Destination]:
    """Give each recipient's destination. Raise ConfigError for a URL that is not understood."""
    found: dict[str, Destination] = {}
    for setting, name in (("urls", "URL"), ("critical_urls", "critical URL")):
        for number, url in enumerate(getattr(settings, setting), 1):
            for destination in _of_url(url, f"{name} {number}", setting):
                found.setdefault(destination.key, destination)
    distinct = labels.numbered([each.label for each in found.values()])
    for destination, label in zip(found.values(), distinct, strict=True):
        destination.label = label
    return list(found.values())


def _of_url(url: str, place: str, setting: str) -> Iterator[Destination]:
    answers.listen()
    if scheme := re.match(r"\s*([a-z0-9]{1,20})://", url, re.IGNORECASE):
        place += f" ({scheme[1]})"
    of_url = recipients.of_url(url, f"{place} of notify.{setting}")
    for name in of_url.plugins:
        yield Destination(url, of_url, name, setting != "urls")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]

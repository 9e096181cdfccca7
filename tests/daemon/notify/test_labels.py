"""A label is one that a person recognises, differs from the others, and holds no secret."""

import re
import tomllib

import apprise
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from emdr20d.config.settings import Notify
from emdr20d.errors import ConfigError
from emdr20d.notify.destination import destinations
from emdr20d.notify.ping import pings
from tests.support.process import emdr20d

MAIL = "mailtos://radar:pw@example.org"
MARK = "zq7x"  # in each piece of a secret, so that a part of one is found too
# Each {} is a place for a secret. The others are then filled with a harmless word.
FORMS = [
    "mailtos://{}:{}@example.org",
    "mailtos://{}:{}@example.org?from=radar@example.org",
    "mailtos://radar:{}@example.org:587?smtp={}.example.org&from={}@example.org&to=a@example.org",
    "mailtos://radar:{}@example.org/a@example.org?from=radar@example.org",
    "mailtos://example.org?from=radar@example.org&user={}&pass={}&to=a@example.org&+Key={}",
    "mailtos://example.org?to=a@example.org&user=radar&pass={}",
    "mailtos://radar:pw@example.org?to=ntfy-{}@example.org,{}@hc-ping.com,{}@x.pagerduty.com",
    "jsons://{}:{}@{}.example.org/{}?{}={}",
    "json://{}",
    "ntfy://{}",
    "ntfys://{}:{}@{}.example.org/{}/{}?token={}",
    "https://ntfy.sh/{}",
    "tgram://123456789:{}/-1001234/{}",
    "slack://{}/{}/{}/#radar/{}",
    "slack://{}:{}@T0/B0/token/#radar",
    "slack://xoxb-1234-{}/#radar?token={}",
    "https://hooks.slack.com/services/T0/B0/{}",
    "dingtalk://{}@{}",
    "wecombot://{}",
    "pagerduty://{}@{}/{}",
    "gotifys://{}.example.org/{}",
    "vonage://{}:{}@61400000000/61400000001",
]
PING_FORMS = [
    "https://hc-ping.com/{}/{}",
    "https://{}:{}@{}.example.org/api/push/{}?{}",
    "http://{}",
]

pieces = st.sampled_from([MARK, f"1{MARK}", f"{MARK}.org", f"{MARK}-a_b", MARK * 8])
signs = st.sampled_from([*":@/?#&=;,+%'[ \\", "%40", "%2F", "%23", "/#", ":12/", "@@", "://"])
secrets = st.builds(
    lambda start, first, rest: start + first + "".join(map("".join, rest)),
    st.sampled_from(["", "", "12/", "12?", "/"]),
    pieces,
    st.lists(st.tuples(signs, pieces), max_size=3),
)


def labels(*urls):
    return [each.label for each in destinations(Notify(urls=urls))]


def places(forms):
    """Each form with one {} left, for each of its places."""
    return [
        form.format(*("{}" if each == place else "abcdefgh" for each in range(form.count("{}"))))
        for form in forms
        for place in range(form.count("{}"))
    ]


def shown(url):
    try:
        return str([(each.label, each.dropped) for each in destinations(Notify(urls=(url,)))])
    except ConfigError as error:
        return str(error)


@pytest.mark.parametrize("form", places(FORMS))
@settings(max_examples=settings().max_examples // 2)
@given(secret=secrets)
def test_a_secret_is_shown_from_no_place_of_a_url(form, secret):
    # Slack's tokens have no "#". In a path, what follows one is a channel to Slack too.
    assume("slack" not in form or "@" in form or not re.search("#|%23", secret))
    assert MARK not in shown(form.format(secret)).lower()


@pytest.mark.parametrize("form", places(PING_FORMS))
@given(secret=secrets)
def test_a_secret_is_shown_from_no_place_of_a_ping_url(form, secret):
    assert MARK not in pings((form.format(secret),))[0].label.lower()


def test_the_name_of_each_service_is_fixed_text():
    for details in apprise.Apprise().details()["schemas"]:
        scheme = [*(details["protocols"] or ()), *(details["secure_protocols"] or ())][0]
        name = apprise.plugins.N_MGR[scheme].service_name
        assert not isinstance(name, property), scheme
        assert not re.search(r"\(\d+\)$", str(name)), scheme


@pytest.mark.lowest
@pytest.mark.parametrize(
    ("url", "expected"),
    [
        (f"{MAIL}?to=oncall@example.org", ["mail to oncall@example.org"]),
        (
            f"{MAIL}:587/?to=Desk <a%40example.org>&bcc=o'brien@example.org,oncall",
            [
                "mail to a@example.org",
                "mail to o'brien@example.org",
                "mail with a malformed address",
            ],
        ),
        (MAIL, ["mail"]),
        (f"{MAIL}?to=0a1b2c3d-0000-4000-8000-0123456789ab@example.org", ["mail"]),
        (f"{MAIL}?to=radar-aaaabbbb3cccddddeeee@example.org", ["mail"]),
        ("slack://xoxb-1234-abcd/#radar/#power", ["Slack #power", "Slack #radar"]),
        ("slack://T0/B0/abcd", ["Slack"]),
        ("tgram://1234:abcd/-1001234", ["Telegram chat -1001234"]),
        ("ntfys://ntfy.sh/radar", ["ntfy"]),
        ("jsons://example.org/hook", ["webhook"]),
        ("pagerduty://key@unused", ["PagerDuty"]),
        ("gotifys://example.org/token", ["Gotify"]),
    ],
)
def test_a_label_names_the_service_and_what_is_safe_of_the_recipient(url, expected):
    assert labels(url) == expected


def test_only_labels_that_would_be_equal_have_a_number():
    urls = ["json://a.example.org", f"{MAIL}?to=a@example.org", "ntfy://topic"]
    found = destinations(Notify(urls=tuple(urls), critical_urls=("json://b.example.org", urls[2])))
    expected = ["webhook (1)", "mail to a@example.org", "ntfy", "webhook (2)"]
    assert [each.label for each in found] == expected
    monitors = pings(("https://hc-ping.com/a", "https://example.org/b", "https://hc-ping.com/c"))
    expected = ["ping to Healthchecks (1)", "ping to a monitor", "ping to Healthchecks (2)"]
    assert [each.label for each in monitors] == expected


def test_check_config_prints_who_is_told(service):
    urls = {
        "urls": [f"{MAIL}?to=oncall@example.org"],
        "critical_urls": ["pagerduty://key@unused"],
        "ping_urls": ["https://hc-ping.com/a"],
    }
    service.configure(notify=urls)
    printed = tomllib.loads(emdr20d("check-config", service.config).stdout)["notify"]
    expected = [["mail to oncall@example.org"], ["PagerDuty"], ["ping to Healthchecks"]]
    assert [printed[name] for name in urls] == expected

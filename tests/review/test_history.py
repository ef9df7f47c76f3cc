from datetime import date, timedelta

from nightrate.infra.database.approval import decisions
from nightrate.infra.database.approval.selection import Selection


def test_before_any_decision_the_batch_is_there_and_no_acceptance(client):
    text = client.get("/history").text

    assert "Nothing has been decided yet." in text
    assert "240 prices offered" in text
    assert "Acceptance" not in text


def test_names_and_reasons_stay_text(engine, client):
    decisions.reject(engine, Selection(last=date(2026, 6, 2)), by="<b>Ana</b>", reason="<i>Too low</i>")

    text = client.get("/history").text

    assert "Rejected 8 nights" in text and "4 properties" in text
    assert "&lt;b&gt;Ana&lt;/b&gt;" in text and "&lt;i&gt;Too low&lt;/i&gt;" in text


def test_acceptance_is_the_share_of_nights_approved(engine, client):
    decisions.reject(engine, Selection(last=date(2026, 6, 1)), by="Ana")
    decisions.approve(engine, Selection(last=date(2026, 6, 4)), by="Ana")

    first_week = client.get("/history").text.split("0 to 7 days")[1].split("</tr>")[0]

    assert ">16<" in first_week and ">75%<" in first_week


def test_older_decisions_are_on_the_next_page(engine, client):
    for number in range(26):
        last = date(2026, 6, 1) + timedelta(days=number)
        decisions.reject(engine, Selection(last=last), by="Ana", reason=f"act {number}.")

    newer, older = (client.get("/history", params={"page": page}).text for page in (1, 2))

    assert "act 1." in newer and "act 0." not in newer and "Older decisions" in newer
    assert "act 0." in older and "act 1." not in older and "Older decisions" not in older
